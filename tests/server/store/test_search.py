import itertools
import re

import pytest
from sqlalchemy import event

from benchmarks.history import BUSY_GATEWAY
from benchmarks.pages import groups
from burstwatch.server.store import search
from tests.server.samples import NOW, incident, store, summary
from tests.server.web.conftest import app_on, client_of
from tests.server.web.scene import populate


@pytest.mark.parametrize("few", [3, 1000], ids=["by a walk in time", "picked out and sorted"])
def test_a_filter_gives_the_same_pages_however_it_is_searched(database, monkeypatch, few):
    monkeypatch.setattr(search, "FEW", few)
    mixes = itertools.product(("scan", "udp_flood"), ("notice", "critical"), (False, True), ("open", "close"), "ab")
    events = [
        incident(id=f"i{n:02}", seq=n, start=NOW + n // 3, kind=kind, severity=severity, drill=drill, event=state)
        for n, (kind, severity, drill, state, _) in enumerate(mixes)
    ]
    store(database, *events)
    for wanted, matches in (
        (search.Filter(kind="scan"), lambda e: e.kind == "scan"),
        (search.Filter(drill=True, state="closed"), lambda e: e.drill and e.event == "close"),
        (search.Filter(severity="notice", drill=False), lambda e: e.severity == "notice" and not e.drill),
        (search.Filter(direction="inbound", since=NOW + 2, until=NOW + 9), lambda e: 2 <= e.start - NOW < 9),
        (search.Filter(direction="transit"), lambda e: False),
    ):
        expected, found = [each.id for each in reversed(events) if matches(each)], []
        with database.read() as connection:
            page = search.Page([], "")
            while page.next is not None:
                assert search.count(connection, wanted, 99, page.next) == len(expected) - len(found)
                page = search.search(connection, wanted, 5, page.next)
                found += [row.id for row in page.rows]
        assert found == expected


def test_no_page_reads_or_sorts_every_incident(sqlite_database):
    """SQLite has no statistics here, so its plans for a few incidents are its plans for a million."""
    populate(sqlite_database, windows=1)
    store(sqlite_database, summary(), gateway=BUSY_GATEWAY)
    plans = set()

    @event.listens_for(sqlite_database.engine, "before_cursor_execute")
    def explain(_connection, cursor, statement, parameters, *_):
        plans.update(step[-1] for step in cursor.execute(f"EXPLAIN QUERY PLAN {statement}", parameters).fetchall())

    with client_of(app_on(sqlite_database)) as client:
        for path in itertools.chain(*groups(1).values()):
            client.get(path)
    scans = {re.sub(r".* INDEX ", "", plan) for plan in plans if re.match(r"SCAN (incidents|events)", plan)}
    assert scans == {"ix_incidents_open", "ix_incidents_start"}  # The second is the order of every listing.
    assert all("direction=?" in plan for plan in plans if "ix_incidents_traits" in plan)
