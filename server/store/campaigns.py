"""Reads the campaigns that `fleet.campaigns` finds."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Select, select, true

from burstwatch.server.store.tables import campaigns, incidents


def _with_state() -> Select[Any]:
    # As an expression, the campaign cannot tempt SQLite away from the small index of open incidents.
    ongoing = select(incidents.c.campaign + 0).where(incidents.c.open == true(), incidents.c.campaign + 0 > 0)
    return select(campaigns, campaigns.c.number.in_(ongoing).label("open"))


def listing(connection: Connection, limit: int, before: int | None = None) -> Sequence[Row[Any]]:
    """The latest first, each with whether any of its incidents is `open`."""
    query = _with_state() if before is None else _with_state().where(campaigns.c.number < before)
    return connection.execute(query.order_by(campaigns.c.number.desc()).limit(limit)).all()


def find(connection: Connection, number: int) -> Row[Any] | None:
    """One row of `listing`."""
    return connection.execute(_with_state().where(campaigns.c.number == number)).first()
