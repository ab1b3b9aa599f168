"""`burstwatch status`: what the running agent sees."""

import argparse
import json
from typing import Any

from burstwatch.agent.commands.asking import add_agent_options, ask_agent
from burstwatch.agent.console import printable
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import bit_rate, describe, duration, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_agent_options(parser)


def run(args: argparse.Namespace) -> None:
    status = ask_agent(args, "status")
    if args.json:
        print(json.dumps(status))
        return
    count = len(status["incidents"])
    found = f"{count} open incident{'s' * (count > 1)}" if count else "no open incidents"
    print(printable(f"{status['agent']}: {found}; up for {duration(status['uptime'])}, version {status['version']}"))
    for label, text in _lines(status):
        print(printable(f"  {label:<10} {text}"))
    for record in status["incidents"]:
        print(f"\n{describe(Incident.from_record(record))}")


def _lines(status: dict[str, Any]) -> list[tuple[str, str]]:
    traffic = f"{whole(status['pps'])} packets/s, {bit_rate(status['bps'])} in the last minute"
    seen = f"{status['packets']:,} packets, {status['dropped']:,} dropped"
    if status["sampling"] > 1:
        seen += f"; sampling 1 in {status['sampling']}"
    if status["packets"] and not status["two_way"]:
        seen += "; no answers lately, so perhaps only one direction"
    load = [f"{status['cpu']:.1f}% of a core"]
    load += [f"{status['memory'] / 1e6:.0f} MB"] if status["memory"] else []
    load += [f"{status['temperature']:.0f} C"] if status["temperature"] is not None else []
    lines = [
        ("source", status["source"]),
        ("traffic", traffic if status["packets"] else "none yet; if there should be some, try `burstwatch doctor`"),
        ("seen", seen),
        ("load", ", ".join(load)),
        *status["facts"].items(),
    ]
    if status["exceptions"]:
        lines.append(("exceptions", f"{status['exceptions']}; see `burstwatch feedback --list`"))
    return lines + [("problem", problem) for problem in status["problems"]]
