"""The few values that every worker and command must agree on."""

import secrets
from typing import Literal

from sqlalchemy import Connection, select

from burstwatch.server.store.database import upsert
from burstwatch.server.store.tables import facts

# The fleet's seed; where gateways reach the broker, and the authority that they trust there; the workers' password.
Name = Literal["seed", "broker", "authority", "worker_password"]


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


def fleet_seed(connection: Connection) -> int:
    """The secret under which summaries add up. It has 63 bits, which is what TOML promises to hold."""
    return int(settle(connection, "seed", str(secrets.randbits(63))))
