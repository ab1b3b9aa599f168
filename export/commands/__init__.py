"""One subcommand of `burstwatch-export` a file."""
