"""One subcommand a file, each with `add_arguments(parser)` and `run(args)`."""
