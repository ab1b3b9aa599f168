"""What the three commands share: one-line errors, warnings on standard error, and subcommands loaded on demand."""

import argparse
import errno
import importlib
import logging
import os
import sys
from collections.abc import Mapping, Sequence

from burstwatch.config.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def printable(text: str) -> str:
    """Text from outside as one line that cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class _Formatter(logging.Formatter):
    def __init__(self, program: str) -> None:
        super().__init__()
        self._program = program

    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"{self._program}: {level}{printable(record.getMessage())}"


def dispatch(program: str, about: str, package: str, commands: Mapping[str, str], argv: Sequence[str] | None) -> int:
    """Run the subcommand that `argv` names, and return the exit status.

    `commands` maps each name to its line of help. Its module, `package.name`, has `add_arguments(parser)` and
    `run(args)`, which returns None or a status. Only that module is imported, which keeps the start quick and small.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    log = logging.getLogger("burstwatch")
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(program))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        args = build_parser(program, about, package, commands, words).parse_args(words or ["--help"])
        status: int | None = args.run(args)
        sys.stdout.flush()
        return status or 0
    except InputError as error:
        log.error("%s", error)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _output_failed()
        return PIPE_CLOSED  # The reader has all it wants, as with `| head`.
    except OSError as error:
        # A failed write names no file, and Python does not always keep what it could not write.
        unwritten = _output_failed() or error.errno == errno.ENOSPC
        place = error.filename or ("cannot write the output" if unwritten else None)
        log.error("%s%s", f"{place}: " if place else "", error.strerror or error)
        return BAD_INPUT
    finally:
        log.removeHandler(handler)


def _output_failed() -> bool:
    """Whether standard output cannot be written. If so it is given up, or Python would complain again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return True
    return False


def build_parser(
    program: str, about: str, package: str, commands: Mapping[str, str], words: list[str]
) -> argparse.ArgumentParser:
    """A parser that lists every subcommand, and knows the flags of the one that `words` begins with."""
    parser = argparse.ArgumentParser(prog=program, description=about)
    parser.add_argument("--version", action="version", version=_version() if "--version" in words else "")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in commands.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if words[:1] == [name]:
            module = importlib.import_module(f"{package}.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _version() -> str:
    from importlib.metadata import version  # Slow to import.

    return f"%(prog)s {version('burstwatch')}"
