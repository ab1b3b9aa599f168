"""Deletes what has expired, in slices so short that no incident waits for long."""

import time

from sqlalchemy import ColumnElement, Connection, Table, and_, delete, select, tuple_

from burstwatch.config.server import ServerSettings
from burstwatch.server.store import summaries, tables
from burstwatch.server.store.database import Database

DAY = 86400
SUMMARY_SECONDS = 3600  # Whole summaries are large, and after an hour only the charts need anything of them.
WINDOW_DAYS = 1  # The fleet's sums, which are its history and its chart.
CLUE_DAYS = 1  # An incident that is reported later than this starts a campaign of its own.
ROWS_PER_SLICE = 2000
PAUSE_SECONDS = 0.02  # Between slices, for other writers to get their turn.
ROUND_SECONDS = 2.0  # The rest waits for the next round.


def expire(database: Database, settings: ServerSettings, now: float) -> None:
    """One round. Ages count from arrival, so that a replay of an old capture is kept like anything else."""
    kept = now - settings.retention_days * DAY
    commands, models = tables.commands, tables.models
    in_use = select(commands.c.subject).union(select(tables.gateways.c.model).where(tables.gateways.c.model != ""))
    expired: list[tuple[Table, ColumnElement[bool]]] = [
        *((table, table.c.received < kept) for table in (tables.incidents, tables.events, tables.campaigns)),
        (tables.clues, tables.clues.c.received < max(kept, now - CLUE_DAYS * DAY)),
        (tables.traffic, tables.traffic.c.received < now - settings.traffic_days * DAY),
        (tables.windows, tables.windows.c.received < now - WINDOW_DAYS * DAY),
        (tables.tokens, tables.tokens.c.expires < now),
        (commands, and_(commands.c.created < kept, commands.c.due.is_(None))),
        (models, and_(models.c.published < kept, models.c.sha256.not_in(in_use))),
    ]
    deadline, more = time.monotonic() + ROUND_SECONDS, True
    while more and time.monotonic() < deadline:
        with database.write(alone="retention") as connection:
            more = summaries.fold_oldest(connection, now - SUMMARY_SECONDS)
        for table, condition in expired:
            time.sleep(PAUSE_SECONDS)
            with database.write(alone="retention") as connection:
                more |= _delete_slice(connection, table, condition)


def _delete_slice(connection: Connection, table: Table, condition: ColumnElement[bool]) -> bool:
    key = table.primary_key.columns
    doomed = select(*key).where(condition).limit(ROWS_PER_SLICE).correlate(None)
    return connection.execute(delete(table).where(tuple_(*key).in_(doomed))).rowcount == ROWS_PER_SLICE
