"""`burstwatch incidents`: what the running agent has seen."""

import argparse

from burstwatch.agent.commands.asking import add_agent_options, ask_agent
from burstwatch.agent.console import printable
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import describe, duration, headline, moment
from burstwatch.config.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", nargs="?", metavar="ID", help="show this incident in full; the id's beginning will do")
    parser.add_argument("--open", action="store_true", help="only those that are still going on")
    parser.add_argument("-n", "--limit", type=int, default=20, metavar="N", help="list the latest N (default: 20)")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.limit < 1:
        raise InputError(f"--limit must be at least 1, not {args.limit}")
    records = ask_agent(args, "incidents", count=min(args.limit, 2**31), id=args.id, only_open=args.open)
    incidents = [Incident.from_record(record) for record in records]
    if args.json:
        for incident in incidents:
            print(incident.to_json())
    elif args.id is not None:
        print(describe(incidents[0]))
    elif not incidents:
        print("No open incidents." if args.open else "No incidents.")
    else:
        rows = [("ID", "BEGAN", "LASTED", "SEVERITY", "PACKETS/S", "WHAT"), *map(_row, incidents)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print(printable("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()))


def _row(incident: Incident) -> tuple[str, ...]:
    lasted = "open" if incident.end is None else duration(incident.end - incident.start)
    return incident.id, moment(incident.start), lasted, incident.severity, f"{incident.pps:>9,.0f}", headline(incident)
