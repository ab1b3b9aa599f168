"""Gives gateways their credentials and settings, and takes them away."""

import difflib
import json
import time
from collections.abc import Sequence

from sqlalchemy import Connection

from burstwatch.agent.wire.topics import NAME_RULE, is_name
from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import Broker
from burstwatch.server import passwords
from burstwatch.server.records import FLEET
from burstwatch.server.store import facts, gateways, incidents


def enroll(
    connection: Connection, names: Sequence[str], broker: Broker, authority: str | None, *, renew: bool = False
) -> dict[str, str]:
    """Each gateway's settings file. Its password stands there and nowhere else. Raises InputError."""
    enrolled = gateways.passwords(connection)
    for name in names:
        if not is_name(name):
            raise InputError(f"the name {name!r} cannot be used: {NAME_RULE}")
        if name == FLEET:
            raise InputError(f"the name {FLEET!r} is the server's own: choose another")
        if enrolled.get(name) and not renew:
            raise InputError(f"{name} is enrolled already: --renew gives it a new password, and ends the old one")
    seed, files = facts.fleet_seed(connection), {}
    for name in sorted(set(names)):
        password = passwords.new_secret()
        gateways.enroll(connection, name, passwords.hash_for_broker(password))
        files[name] = _settings_file(name, password, seed, broker, authority)
    return files


def revoke(connection: Connection, name: str) -> None:
    """Shut a gateway out, and close its incidents, since it no longer can. Raises InputError."""
    incidents.close_all(connection, name, time.time())
    if not gateways.revoke(connection, name):
        raise unknown_gateway(connection, name)


def unknown_gateway(connection: Connection, name: str) -> InputError:
    """The error for a name that no active gateway has."""
    nearest = difflib.get_close_matches(name, gateways.active_names(connection), n=1)
    return InputError(f"there is no gateway {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))


def _settings_file(name: str, password: str, seed: int, broker: Broker, authority: str | None) -> str:
    # For plain ASCII, JSON's strings and numbers are TOML's too.
    mqtt = {"broker": str(broker), "username": name, "password": password, "fleet_seed": seed}
    lines = [
        "# For `burstwatch run --config FILE` on this gateway alone. It holds secrets.",
        f"name = {json.dumps(name)}",
        "",
        "[mqtt]",
        *(f"{key} = {json.dumps(value)}" for key, value in mqtt.items()),
    ]
    if broker.tls and authority:
        lines.append(f"ca = '''\n{authority.strip()}\n'''")
    return "\n".join([*lines, ""])
