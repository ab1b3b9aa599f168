"""`burstwatch blocks`: list what the running agent blocks, and lift it."""

import argparse
import json
import logging
from typing import Any

from burstwatch.agent.commands.asking import add_agent_options, ask_agent
from burstwatch.agent.console import printable

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--lift",
        metavar="WHAT",
        help="an incident's id or its beginning, an address, or `all`; it stays lifted until the incident ends",
    )
    choice.add_argument("--never", action="store_true", help="list the addresses that are never blocked, and why")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> None:
    answer = ask_agent(args, "blocks", lift=args.lift)
    if answer["problem"]:
        log.warning("%s", answer["problem"])
    if args.lift is not None:
        records = [{"lifted": text} for text in answer["lifted"]]
        lines = [f"Lifted: {text}" for text in answer["lifted"]] or ["No blocks."]
    elif args.never:
        records = answer["never"]
        lines = _table(("ADDRESS", "WHY"), [(each["address"], each["why"]) for each in records])
    else:
        records = answer["blocks"]
        lines = _table(("INCIDENT", "SINCE", "DROPPED", "BLOCK"), [_row(each) for each in records])
        lines = lines if records else ["No blocks."]
    if answer["mode"] == "off":
        lines = ['Blocking is off. To try it, set mode = "dry-run" under [block] in the settings.']
    elif answer["mode"] == "dry-run" and not args.never:
        lines.append('This is a dry run: nothing is dropped until mode = "on".')
    for line in map(json.dumps, records) if args.json else lines:
        print(printable(line))


def _row(block: dict[str, Any]) -> tuple[str, ...]:
    since = f"{block['since'][:19].replace('T', ' ')} UTC"
    if not block["enforced"]:
        return block["incident"], since, f"{'-':>7}", f"would {block['text']}"
    return block["incident"], since, f"{block['dropped']:>7,}", block["text"]


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]
