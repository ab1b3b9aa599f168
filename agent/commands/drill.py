"""`burstwatch drill`: rehearse the busiest windows and the smallest floods on a copy of the detector."""

import argparse
import ipaddress
import json
import logging
import sys
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from burstwatch.agent.commands.asking import add_agent_options
from burstwatch.agent.commands.options import agent_name, service_settings, settings_from
from burstwatch.agent.drill.alert import drill_events
from burstwatch.agent.drill.findings import SENSITIVITIES, drill
from burstwatch.agent.drill.profile import Profile, model_profile, simulated_profile
from burstwatch.agent.drill.rehearsal import Rehearsal
from burstwatch.agent.drill.report import as_record, as_text
from burstwatch.agent.service.folder import state_folder
from burstwatch.agent.service.learnt import Learnt, read_learnt
from burstwatch.config.detect import PRIVATE_RANGES, DetectSettings
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network, parse_network
from burstwatch.config.settings import Settings
from burstwatch.models.exgan import ExGan

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add = parser.add_argument
    # The settings' own `model` is the one that watches hosts, so this flag must not be laid over it.
    add("--model", dest="exgan", type=Path, metavar="FILE", help="this site's model, from burstwatch-export exgan")
    add("--target", metavar="ADDRESS", help="the host to flood (default: the busiest local one)")
    add("--sensitivity", choices=SENSITIVITIES, help="the one to try the floods at (default: the settings')")
    add("--local", action="append", type=network, metavar="CIDR", help="a network of this site (default: the agent's)")
    add("--seed", type=int, default=0, metavar="N", help="decides the generated traffic (0)")
    about = "also send an incident marked as a drill to this broker, or to the one in the settings"
    add("--broker", nargs="?", const="", metavar="URL", help=about)
    add("--name", help="this gateway's name on the broker (default: the settings', else the host's)")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> None:
    """Drill, print the findings, and prove the alert path if that is asked for."""
    settings = settings_from(argparse.Namespace(**vars(args) | {"broker": args.broker or None}), service_settings(args))
    name = agent_name(settings)
    if args.broker is not None and not settings.mqtt.broker:
        raise InputError("--broker needs a URL, since the settings name no broker")
    if args.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {args.seed}")
    folder = state_folder(settings)
    learnt = read_learnt(folder)
    detect = _as_the_agent_ran(settings.detect, learnt)
    profile = _profile(args, settings, detect)
    if sys.stderr.isatty():
        log.info("drilling, which takes a few seconds, or a minute at a busy site; no packet is sent")
    findings = drill(Rehearsal(profile, detect, learnt, args.seed))
    if args.json:
        print(json.dumps(as_record(profile, findings, learnt=learnt is not None)), flush=True)
    else:
        detector = f"a copy of what was learnt in {folder}" if learnt else f"a new one, as {folder} holds no state"
        print(as_text(profile, findings, detector), flush=True)
    if args.broker is not None:
        _prove_alert_path(settings, name)


def _as_the_agent_ran(settings: DetectSettings, learnt: Learnt | None) -> DetectSettings:
    """Unless it is told its networks, a live agent adds its interfaces' own to the private ones."""
    return (
        replace(settings, local=learnt.local)
        if learnt and learnt.local and settings.local == PRIVATE_RANGES
        else settings
    )


def _profile(args: argparse.Namespace, settings: Settings, detect: DetectSettings) -> Profile:
    if args.exgan:
        profile = model_profile(ExGan.load(args.exgan, settings.model.runtime), detect, args.seed)
    else:
        profile = simulated_profile(args.seed)
    try:
        return profile if args.target is None else replace(profile, target=str(ipaddress.ip_address(args.target)))
    except ValueError:
        raise InputError(f"--target must be an IP address, not {args.target!r}") from None


def _prove_alert_path(settings: Settings, name: str) -> None:
    from burstwatch.agent.outputs.mqtt import replay_output  # Only this needs paho and TLS.

    events = drill_events(time.time(), agent=name)
    with closing(replay_output(settings, agent=name, boot=events[0].boot, drill=True)) as output:
        for event in events:
            output.on_incident(event)
    log.info(
        "the broker has taken incident %s from %s, marked as a drill: look for it on the dashboard", events[0].id, name
    )


def network(text: str) -> Network:
    """argparse names this function when it refuses a value."""
    return parse_network(text)
