"""`burstwatch flows`: what was read, a record a line."""

import argparse
import sys
from collections.abc import Iterator

import numpy as np

from burstwatch.agent.commands.reading import add_reading, read_options
from burstwatch.agent.flows import NO_FLAGS, TCP, TWO_WAY, Flows
from burstwatch.agent.formats.address_text import format_addresses
from burstwatch.agent.formats.fields import is_icmp
from burstwatch.agent.formats.plain_flows import RECORD_KINDS
from burstwatch.agent.sources.files import read_flows

_FIELDS = (
    *("time", "src", "dst", "sport", "dport", "proto", "packets", "bytes", "sampling"),
    *("reply_packets", "reply_bytes", "duration", "flags", "reply_flags", "record"),
)
_TEXT_FIELDS = ("src", "dst", "record")
_ROWS_AT_ONCE = 4096


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a capture or a flow log; - is standard input")
    parser.add_argument("--json", action="store_true", help="write JSON lines, not CSV")
    add_reading(parser)


def run(args: argparse.Namespace) -> None:
    # The header waits for the first batch, so that a file that is refused leaves no output.
    header = "" if args.json else ",".join(_FIELDS) + "\n"
    for flows in read_flows(args.files, args.format, not sys.stdout.isatty(), options=read_options(args)):
        for start in range(0, len(flows), _ROWS_AT_ONCE):
            sys.stdout.write(header + "".join(_lines(flows[start : start + _ROWS_AT_ONCE], args.json)))
            header = ""
        sys.stdout.flush()
    sys.stdout.write(header)


def _lines(flows: Flows, as_json: bool) -> Iterator[str]:
    two_way = flows.traits & TWO_WAY != 0
    has_flags = ((flows.proto == TCP) | is_icmp(flows.proto)) & (flows.traits & NO_FLAGS == 0)
    kinds = np.full(len(flows), "flow", object)
    for name, traits in RECORD_KINDS.items():
        kinds[flows.traits & traits == traits] = name
    columns = vars(flows) | {"duration": flows.duration.round(6), "record": kinds}
    values = [format_addresses(columns[name]) if name in ("src", "dst") else columns[name].tolist() for name in _FIELDS]
    templates = [_template(as_json, bool(case & 1), bool(case & 2)) for case in range(4)]
    return map(str.format, map(templates.__getitem__, (two_way + 2 * has_flags).tolist()), *values)


def _template(as_json: bool, two_way: bool, has_flags: bool) -> str:
    """The line of one kind of record. What it does not have is left out of JSON, and empty in CSV."""
    shown = {"reply_packets": two_way, "reply_bytes": two_way, "flags": has_flags, "reply_flags": two_way and has_flags}
    slots = {name: f"{{{position}}}" if shown.get(name, True) else "" for position, name in enumerate(_FIELDS)}
    if not as_json:
        return ",".join(slots.values()) + "\n"
    members = (
        f'"{name}": "{slot}"' if name in _TEXT_FIELDS else f'"{name}": {slot}' for name, slot in slots.items() if slot
    )
    return "{{" + ", ".join(members) + "}}\n"
