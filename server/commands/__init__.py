"""One subcommand of `burstwatch-server` a file."""
