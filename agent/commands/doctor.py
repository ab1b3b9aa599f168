"""`burstwatch doctor`: checks this host, and says how to fix what is wrong. It changes nothing."""

import argparse
import contextlib
import dataclasses
import json
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from burstwatch.agent.commands.options import agent_name, service_settings, settings_from
from burstwatch.agent.commands.source_options import add_source_options, sources_from
from burstwatch.agent.console import printable
from burstwatch.agent.doctor.broker import check_broker
from burstwatch.agent.doctor.finding import Finding
from burstwatch.agent.doctor.host import check_accounting, check_clock, check_state
from burstwatch.agent.doctor.offload import check_offload
from burstwatch.agent.doctor.traffic import check_traffic, explain_refusal
from burstwatch.agent.service.folder import is_in_use, state_folder
from burstwatch.agent.sources.capture import Capture
from burstwatch.agent.sources.conntrack import SWITCHES
from burstwatch.agent.sources.live import open_sources
from burstwatch.config.errors import InputError
from burstwatch.config.schema import parse_network
from burstwatch.config.settings import Settings

FAILED = 1  # The exit status when the agent could not do its work here.
MAX_SECONDS = 600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    parser.add_argument(
        "--seconds", type=float, default=5, metavar="N", help="how long to wait for traffic (default: 5)"
    )
    parser.add_argument("--json", action="store_true", help="print each finding as a line of JSON")
    group = parser.add_argument_group("as for `burstwatch run`")
    group.add_argument("--config", type=Path, metavar="FILE", help="a settings file (default: the service's)")
    group.add_argument("--local", action="append", type=parse_network, metavar="CIDR", help="a network of this site")
    group.add_argument("--broker", metavar="URL", help="the broker to try")
    group.add_argument("--state", type=Path, metavar="DIR", help="the state folder")
    group.add_argument("--name", help="this gateway's name")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.seconds <= MAX_SECONDS:
        raise InputError(f"--seconds must be above 0 and at most {MAX_SECONDS}, not {args.seconds:g}")
    settings = settings_from(args, service_settings(args))
    settings = dataclasses.replace(settings, name=agent_name(settings), sources=sources_from(args, settings.sources))
    verdicts: Counter[str] = Counter()
    for finding in _findings(settings, args.seconds):
        verdicts[finding.verdict] += 1
        print(json.dumps(vars(finding)) if args.json else _describe(finding), flush=True)
    if not args.json:
        print(f"\n{_conclusion(verdicts['fail'], verdicts['warn'])}")
    return FAILED if verdicts["fail"] else 0


def _findings(settings: Settings, seconds: float) -> Iterator[Finding]:
    sources, folder, watched = settings.sources, state_folder(settings), settings.sources.interfaces
    try:
        with _unlogged("burstwatch.agent.sources"), contextlib.closing(open_sources(sources)) as source:
            yield Finding("source", "ok", f"permitted to read {source.name}")
            findings = check_traffic(source, sources, settings.detect.local, seconds)
            yield from (finding for finding in findings if finding.text not in SWITCHES.values())
            watched = tuple(each.name for each in source.watched) if isinstance(source, Capture) else ()
    except InputError as error:
        yield explain_refusal(error, is_in_use(folder))
        yield Finding("traffic", "skip", "the source is not open")
    if sources.kind in ("interfaces", "conntrack"):
        yield from check_offload(watched, conntrack=sources.conntrack)
    else:
        yield Finding("offloading", "skip", "it matters only where the traffic is measured")
    yield from check_accounting(used=sources.conntrack)
    yield check_clock()
    yield check_state(folder)
    yield check_broker(settings.mqtt, settings.name or "")


@contextlib.contextmanager
def _unlogged(name: str) -> Iterator[None]:
    """A source's problems become findings, and need not be warnings too."""
    log = logging.getLogger(name)
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _describe(finding: Finding) -> str:
    verdict = finding.verdict.upper() if finding.verdict in ("warn", "fail") else finding.verdict
    line = f"{verdict:<5} {finding.check:<11} {printable(finding.text)}"
    return f"{line}\n{'':<17} fix: {printable(finding.fix)}" if finding.fix else line


def _conclusion(failures: int, warnings: int) -> str:
    if failures:
        return f"{failures} {'check fails' if failures == 1 else 'checks fail'}: the agent cannot work as set."
    if warnings:
        return f"The agent can work, with {warnings} warning{'s' * (warnings > 1)}."
    return "All is well."
