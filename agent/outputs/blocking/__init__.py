"""Acting on floods, through an nftables table of our own."""
