"""`burstwatch simulate`: write a scenario as a capture, and say what it holds."""

import argparse
import difflib
import json
import logging
import sys
from pathlib import Path

from burstwatch.agent.incident import rfc3339
from burstwatch.agent.simulate.pcap import write_pcap
from burstwatch.agent.simulate.scenarios import IPV6_SUFFIX, SCENARIOS, scenario
from burstwatch.agent.simulate.script import Scenario
from burstwatch.config.detect import PRIVATE_RANGES
from burstwatch.config.errors import InputError

TRUTH_VERSION = 1

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("scenario", nargs="?", metavar="SCENARIO", help="what to simulate; try demo")
    parser.add_argument("-o", "--output", metavar="FILE.pcap", help="where to write it; - for standard output")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="decides addresses, rates and times (0)")
    parser.add_argument("--json", action="store_true", help="say what the capture holds as one JSON object")
    parser.add_argument("--list", action="store_true", help="list the scenarios")


def run(args: argparse.Namespace) -> None:
    """Write the capture, or list the scenarios."""
    if args.list or (args.scenario is None and args.output is None):
        print(_listing())
        return
    name = (args.scenario or "").strip().lower().replace("_", "-")
    if name not in SCENARIOS:
        print(_listing(), end="\n\n", file=sys.stderr)
        nearest = difflib.get_close_matches(name, SCENARIOS, n=1) or ["demo"]
        problem = f"there is no scenario {args.scenario!r}" if name else "a scenario is needed"
        raise InputError(f"{problem}; did you mean {nearest[0]!r}?")
    if args.output is None:
        raise InputError(f"say where to write the capture, as in: burstwatch simulate {name} -o {name}.pcap")
    if args.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {args.seed}")
    chosen = scenario(name, args.seed)
    count = _write(chosen, args.output)
    log.info("wrote %s packets to %s", f"{count:,}", "standard output" if args.output == "-" else args.output)
    print(_truth(chosen, count) if args.json else _summary(chosen), file=sys.stderr if args.output == "-" else None)


def _write(chosen: Scenario, output: str) -> int:
    if output != "-":
        with Path(output).open("wb") as file:
            return write_pcap(chosen.packets(), file)
    if sys.stdout.isatty():
        raise InputError("a capture is binary: pipe it into another command, or give -o a file")
    return write_pcap(chosen.packets(), sys.stdout.buffer)


def _listing() -> str:
    lines = []
    for alarms, heading in ((True, "Scenarios with a flood:"), (False, "Scenarios without one:")):
        lines.append(heading)
        for name, recipe in SCENARIOS.items():
            if recipe.alarms == alarms and not name.endswith(IPV6_SUFFIX):
                label = f"{name}[{IPV6_SUFFIX}]" if name + IPV6_SUFFIX in SCENARIOS else name
                lines.append(f"  {label:32}{recipe.about}")
    return "\n".join(lines)


def _summary(chosen: Scenario) -> str:
    lines = [SCENARIOS[chosen.name].about + "."]
    for each in chosen.expected:
        unit = "connections" if each.kind == "connection_flood" else "packets"
        when = f"from {rfc3339(each.start)} for {each.end - each.start:.0f} s"
        lines.append(f"  {each.kind} on {each.target}, {each.rate:,.0f} {unit}/s, {when}")
    if not chosen.expected:
        lines.append("  It should raise no incident.")
    own = (f"--local {network}" for network in chosen.local if network not in PRIVATE_RANGES)
    return "\n".join([*lines, f"The site's networks beyond the private ranges: {' '.join(own)}"])


def _truth(chosen: Scenario, count: int) -> str:
    expected = [
        vars(each) | {key: rfc3339(getattr(each, key)) for key in ("start", "end", "by")} | {"rate": round(each.rate)}
        for each in chosen.expected
    ]
    about = {"v": TRUTH_VERSION, "scenario": chosen.name, "seed": chosen.seed, "packets": count}
    return json.dumps(about | {"local": list(map(str, chosen.local)), "expected": expected})
