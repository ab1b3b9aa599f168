"""The flags that `scan` and `run` share, and how they override the settings file."""

import argparse
import os
import re
import socket
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from burstwatch.agent.wire.topics import NAME_RULE, is_name
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network, load, parse_network
from burstwatch.config.settings import SETTINGS_FILE, Settings

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Section = TypeVar("Section", bound="DataclassInstance")


def add_site(parser: argparse.ArgumentParser) -> None:
    """Add --local and --config."""
    parser.add_argument(
        "--local",
        action="append",
        type=_network,
        metavar="CIDR",
        help="a network of this site; may be repeated (default: the private ranges)",
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="a settings file; flags override it")


def add_common(parser: argparse.ArgumentParser) -> None:
    """Add --json, --local, --config, --sensitivity, --model and --broker."""
    parser.add_argument("--json", action="store_true", help="print every event as a line of JSON")
    add_site(parser)
    parser.add_argument("--sensitivity", choices=("low", "normal", "high"), help="how small a flood raises an alarm")
    parser.add_argument("--model", type=Path, metavar="FILE", help="also watch each local host with this ONNX model")
    parser.add_argument("--broker", metavar="URL", help="send incidents to this broker: mqtt://HOST or mqtts://HOST")


def settings_from(args: argparse.Namespace, base: Settings | None = None) -> Settings:
    """`base`, or else the settings file if there is one, with whichever flags this command has laid over it."""
    flag = vars(args).get
    settings = base or (load(Path(args.config), Settings) if flag("config") else Settings())
    if flag("config") and flag("name") is None and settings.name is not None and not is_name(settings.name):
        raise InputError(f"{args.config}: name {settings.name!r} cannot be used: {NAME_RULE}")
    local = tuple(args.local) if flag("local") else None
    return _overridden(
        settings,
        name=flag("name"),
        state=Path(args.state) if flag("state") else None,
        detect=_overridden(settings.detect, local=local, sensitivity=flag("sensitivity")),
        mqtt=_overridden(settings.mqtt, broker=flag("broker")),
        model=_overridden(settings.model, path=flag("model")),
    )


def service_settings(args: argparse.Namespace) -> Settings | None:
    """What `setup` installed, if this user can read it and the flags name no other agent."""
    if args.config or args.state or not os.access(SETTINGS_FILE, os.R_OK):
        return None
    return load(SETTINGS_FILE, Settings)


def agent_name(settings: Settings) -> str:
    """The name that was set, or else one made from the host's."""
    if settings.name is None:
        name = re.sub(r"[^A-Za-z0-9_-]+", "-", socket.gethostname().partition(".")[0]).strip("-_")[:63]
        return name if is_name(name) else "gateway"
    if not is_name(settings.name):
        raise InputError(f"the name {settings.name!r} cannot be used: {NAME_RULE}")
    return settings.name


def _overridden(section: Section, **flags: Any) -> Section:
    try:
        return replace(section, **{key: value for key, value in flags.items() if value is not None})
    except ValueError as error:
        raise InputError(f"--{error}") from None


def _network(text: str) -> Network:
    try:
        return parse_network(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
