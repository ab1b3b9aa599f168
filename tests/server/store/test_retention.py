import pytest

from burstwatch.config.server import ServerSettings
from burstwatch.server.fleet import campaigns, floods
from burstwatch.server.store import commands, retention, summaries
from burstwatch.server.store.retention import DAY
from tests.server.running import rows
from tests.server.samples import HASHES, NOW, incident, store, summary


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(retention, "PAUSE_SECONDS", 0)
    monkeypatch.setattr(retention, "ROUND_SECONDS", 100)


def test_incidents_go_by_their_arrival_and_in_slices(database, monkeypatch):
    monkeypatch.setattr(retention, "ROWS_PER_SLICE", 2)
    store(database, *(incident(id=f"old{seq}", seq=seq) for seq in range(5)), now=NOW - 31 * DAY)
    store(database, incident(id="replayed", seq=9, start=1000, time=1002), now=NOW - 29 * DAY)
    retention.expire(database, ServerSettings(retention_days=30), NOW)
    assert [row.id for row in rows(database, "incidents")] == ["replayed"]
    assert [row.incident for row in rows(database, "events")] == ["replayed"]


def test_old_summaries_leave_their_peaks_in_the_chart(database):
    for step, packets in enumerate((100, 9000, 200)):
        store(database, summary(NOW + 100 * step, packets=packets), now=NOW + 100 * step)
    retention.expire(database, ServerSettings(), NOW + 7200)
    assert rows(database, "summaries") == []
    with database.read() as connection:
        points = summaries.series(connection, "office", NOW, NOW + 3600, 300)
    assert [(point.time, point.pps) for point in points] == [(NOW, 900)]


def test_in_the_end_only_gateways_and_undelivered_commands_are_left(database):
    store(database, *(incident(agent=name, target="203.0.113.9") for name in "ab"), summary(), now=NOW)
    with database.write() as connection:
        campaigns.regroup(connection, NOW)
        floods.detect(connection, HASHES, NOW)
        commands.add_model(connection, "replaced.onnx", b"old", ["office"], NOW)
        commands.add_model(connection, "on-its-way.onnx", b"new", ["office"], NOW)
    expiring = ("incidents", "events", "campaigns", "clues", "summaries", "windows")
    assert all(rows(database, table) for table in expiring)
    retention.expire(database, ServerSettings(), NOW + 91 * DAY)
    assert not any(rows(database, table) for table in (*expiring, "traffic"))
    assert [row.name for row in rows(database, "models")] == ["on-its-way.onnx"]
    assert len(rows(database, "commands")) == 1
