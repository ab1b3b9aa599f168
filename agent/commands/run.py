"""`burstwatch run`: the detector on live traffic."""

import argparse
from dataclasses import replace
from pathlib import Path

from burstwatch.agent.commands.options import add_common, agent_name, settings_from
from burstwatch.agent.commands.source_options import add_source_options, sources_from
from burstwatch.agent.service.loop import run_agent
from burstwatch.config.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_common(parser)
    parser.add_argument(
        "--state",
        type=Path,
        metavar="DIR",
        help="where to keep what is learnt (default: /var/lib/burstwatch for root, else ~/.local/state/burstwatch)",
    )
    parser.add_argument("--name", help="this gateway's name in incidents and MQTT topics (default: the host's)")


def run(args: argparse.Namespace) -> None:
    def read_settings() -> Settings:
        settings = settings_from(args)
        return replace(settings, name=agent_name(settings), sources=sources_from(args, settings.sources))

    run_agent(read_settings, json=args.json)
