"""What the commands that talk to the running agent share: the flags that find it, and the asking."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

from burstwatch.agent.commands.options import service_settings, settings_from
from burstwatch.agent.service.control import NoAgent, ask
from burstwatch.agent.service.folder import SYSTEM_FOLDER, state_folder
from burstwatch.config.errors import InputError


def add_agent_options(parser: argparse.ArgumentParser) -> None:
    """Add --json, --state and --config."""
    parser.add_argument("--json", action="store_true", help="print JSON, an object a line")
    parser.add_argument("--state", type=Path, metavar="DIR", help="the agent's state folder, if it is not the default")
    parser.add_argument("--config", type=Path, metavar="FILE", help="the agent's settings, if they name that folder")


def ask_agent(args: argparse.Namespace, request: str, **arguments: object) -> Any:
    """The answer of the agent that the flags name, or else of the user's own, or else of the system's."""
    settings = settings_from(args)
    try:
        return ask(state_folder(settings), request, **arguments)
    except NoAgent:
        if not settings.state:
            with contextlib.suppress(NoAgent):
                return ask(_system_folder(args), request, **arguments)
        raise


def _system_folder(args: argparse.Namespace) -> Path:
    try:
        installed = service_settings(args)
    except InputError:  # After a bad edit the agent goes on with its old settings, and its status says so.
        installed = None
    return (installed and installed.state) or SYSTEM_FOLDER
