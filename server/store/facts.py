"""The few values that every worker and command must agree on."""

import secrets
from typing import Literal

from sqlalchemy import Connection, select

from burstwatch.server.store.database import upsert
from burstwatch.server.store.tables import facts

Name = Literal[
    "seed",
    "broker",  # Where gateways reach it.
    "authority",  # The certificate that they trust there. Empty for the system's own.
    "group",  # The name of the workers' shared subscription.
    "worker_password",  # This and the next two are set by `burstwatch-server mosquitto`.
    "mosquitto_folder",
    "mosquitto_bind",
]


def get(connection: Connection, name: Name) -> str | None:
    """None if it was never set."""
    value: str | None = connection.scalar(select(facts.c.value).where(facts.c.name == name))
    return value


def put(connection: Connection, name: Name, value: str) -> None:
    """Set or replace a value."""
    insert = upsert(connection, facts).values(name=name, value=value)
    connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_={"value": value}))


def settle(connection: Connection, name: Name, proposal: str) -> str:
    """The value, which is `proposal` only if there was none."""
    connection.execute(upsert(connection, facts).values(name=name, value=proposal).on_conflict_do_nothing())
    return get(connection, name) or proposal


def fleet_seed(connection: Connection, chosen: int = 0) -> int:
    """The secret under which summaries add up. Unless `chosen`, it has the 63 bits that TOML promises to hold."""
    if chosen:
        put(connection, "seed", str(chosen))
    return int(settle(connection, "seed", str(secrets.randbits(63))))
