"""The error that every command shows as one line, with exit status 2."""


class InputError(Exception):
    """Something that the user gave us cannot be used. The message names the file, the place and the cause."""
