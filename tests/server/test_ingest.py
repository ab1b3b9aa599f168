import contextlib
import threading
import time

import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from burstwatch.server import batch, ingest
from burstwatch.server.handover import Handover
from burstwatch.server.ingest import Ingest
from burstwatch.server.metrics import Metrics
from burstwatch.server.mqtt.link import Message
from tests.network import wait_until
from tests.server.running import Heard, counted, rows
from tests.server.samples import HASHES, incident, published, store


@contextlib.contextmanager
def ingesting(database, events, acknowledge):
    metrics = Metrics()
    inbox = Ingest(database, HASHES, metrics, lambda stored: None)
    for each in events:
        inbox.put(Message(*published(each), time.time(), lambda seq=each.seq: acknowledge(seq)))
    inbox.start()
    try:
        yield inbox, metrics
    finally:
        inbox.stop()


@contextlib.contextmanager
def failing_commits(database):
    """Yields the list of failures so far."""
    failures = []

    def fail(connection):
        failures.append(1)
        connection.connection.rollback()
        raise OperationalError("COMMIT", None, Exception("database or disk is full"))

    event.listen(database.engine, "commit", fail)
    try:
        yield failures
    finally:
        event.remove(database.engine, "commit", fail)


def test_a_message_is_acknowledged_only_once_others_can_read_it(database):
    seen = []

    def acknowledge(seq):
        seen.append((seq, seq in [row.seq for row in rows(database, "events")]))

    with ingesting(database, [incident(seq=seq) for seq in range(5)], acknowledge):
        wait_until(lambda: len(seen) == 5)
    assert seen == [(seq, True) for seq in range(5)]


def test_while_commits_fail_nothing_is_acknowledged_and_senders_wait(database, monkeypatch, caplog):
    monkeypatch.setattr(ingest, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(ingest, "MAX_BATCH", 2)
    monkeypatch.setattr(ingest, "MAX_BACKLOG", 3)
    acknowledged = []
    with contextlib.ExitStack() as stack:
        with failing_commits(database) as failures:
            events = [incident(seq=seq) for seq in range(5)]
            inbox, _ = stack.enter_context(ingesting(database, events, acknowledged.append))
            wait_until(lambda: len(failures) > 2)
            assert (acknowledged, inbox.is_full()) == ([], True)
        wait_until(lambda: len(acknowledged) == 5)
    assert len(rows(database, "events")) == 5
    assert caplog.messages == ["cannot store messages, and keeps trying: database or disk is full"]


def test_a_message_that_breaks_the_decoder_costs_only_itself(database, monkeypatch):
    def decode(gateway, payload, real=batch.decode_incident):
        return real(gateway, payload) if b'"seq":3' not in payload else 1 / 0

    monkeypatch.setattr(batch, "decode_incident", decode)
    acknowledged = []
    with ingesting(database, [incident(seq=seq) for seq in range(6)], acknowledged.append) as (_, metrics):
        wait_until(lambda: len(acknowledged) == 6)
    assert [row.seq for row in rows(database, "events")] == [0, 1, 2, 4, 5]
    assert counted(metrics, "other", "malformed") == 1


def test_each_stored_event_reaches_the_add_ons_of_one_worker(database):
    heard, events = Heard(), [incident(id=f"i{seq}", seq=seq) for seq in range(12)]

    def work():
        handover = Handover(database, [heard])
        for each in events:
            store(database, each)
            handover.run()

    workers = [threading.Thread(target=work) for _ in range(3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert heard.events == events


def test_a_failed_commit_hands_nothing_over_twice(database):
    heard = Heard()
    handover = Handover(database, [heard])
    store(database, incident())
    with failing_commits(database), pytest.raises(OperationalError):
        handover.run()
    assert len(rows(database, "news")) == 1
    handover.run()
    assert (heard.events, rows(database, "news")) == ([incident()], [])


def test_a_failing_add_on_keeps_nothing_from_the_next(sqlite_database, caplog):
    broken, heard = Heard(), Heard()
    broken.events = None
    store(sqlite_database, incident())
    Handover(sqlite_database, [broken, heard]).run()
    assert heard.events == [incident()]
    assert "failed on incident a1 of office" in caplog.text
