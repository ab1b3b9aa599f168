"""Finds where a chart should end, since the traffic's time need not be the server's."""

from sqlalchemy import Connection, select

from burstwatch.server.store.tables import windows


def fleet_window(connection: Connection, since: float, until: float) -> int | None:
    """The start of the fleet's last window in a span, or else of the one that came last, as from a replay."""
    start = windows.c.start
    within = select(start).where(start.between(int(since), int(until))).order_by(start.desc())
    found: int | None = connection.scalar(within.limit(1))
    return found or connection.scalar(select(start).order_by(windows.c.received.desc(), start.desc()).limit(1))
