"""The flags of every command that reads files."""

import argparse
import codecs
from collections.abc import Sequence

from burstwatch.agent.formats.options import DATE_ORDERS, TIME_UNITS, ReadOptions
from burstwatch.agent.formats.registry import ALIASES, FORMATS

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_reading(parser: argparse.ArgumentParser, *, format: bool = True, more_formats: Sequence[str] = ()) -> None:
    """Add the flags that settle what a file's content leaves open. A command that reads only tables has no --format."""
    group = parser.add_argument_group("reading", "Needed only where a file's content leaves a doubt.")
    if format:
        group.add_argument(
            "--format",
            choices=[*FORMATS, *more_formats, *ALIASES],
            metavar="NAME",
            help=f"one of {', '.join([*FORMATS, *more_formats])}; "
            "flow-export reads the NetFlow, IPFIX or sFlow inside a capture",
        )
    group.add_argument("--date-order", choices=DATE_ORDERS, help="how to read a date such as 01/02/03")
    group.add_argument("--time-unit", choices=TIME_UNITS, help="of times that are numbers; days are a spreadsheet's")
    group.add_argument("--decimal", choices=_DECIMAL_MARKS, help="the decimal mark, for a number such as 1,234")
    group.add_argument("--encoding", type=_encoding, metavar="NAME", help="a text file's code page, such as cp1251")


def read_options(args: argparse.Namespace) -> ReadOptions:
    """What those flags say."""
    return ReadOptions(args.date_order, _DECIMAL_MARKS.get(args.decimal), args.encoding, args.time_unit)


def _encoding(name: str) -> str:
    try:
        "a".encode(name)  # Refuses the codecs that are not for text, too.
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"unknown encoding {name!r}") from None
    return codecs.lookup(name).name
