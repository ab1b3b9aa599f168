import json
import sqlite3
from contextlib import closing

import pytest

from burstwatch.agent.outputs import outbox as module
from burstwatch.agent.outputs.outbox import SUMMARIES_IN_MEMORY, Outbox
from burstwatch.agent.wire.commands import Receipt
from tests.agent.events import event


@pytest.fixture
def path(tmp_path):
    return tmp_path / "outbox.db"


def queued(outbox):
    return [json.loads(payload)["seq"] for _, payload in outbox.incidents(10_000)]


def holding(path, count, size=10**6):
    outbox = Outbox(path, size)
    for seq in range(1, count + 1):
        outbox.add_incident(event(seq))
    return outbox


def send_events(outbox):
    outbox.taken([key for key, _ in outbox.incidents(10_000)], [])


def test_events_are_on_the_disk_without_a_close(path):
    with closing(holding(path, 3)), closing(Outbox(path, 10**6)) as second:
        assert queued(second) == [1, 2, 3]


def test_a_sent_event_is_kept_until_its_receipt():
    outbox = holding(None, 4)
    send_events(outbox)
    assert queued(outbox) == []
    outbox.confirm(Receipt.of("b00", [1, 3]))
    outbox.confirm(Receipt.of("another", [2]))
    outbox.resend()
    assert queued(outbox) == [2, 4]


def test_without_a_server_sent_events_are_forgotten_after_a_week(monkeypatch):
    outbox = holding(None, 3)
    send_events(outbox)
    later = module.time.time() + module.KEEP_SECONDS + 1
    monkeypatch.setattr(module.time, "time", lambda: later)
    outbox.add_incident(event(4))
    send_events(outbox)
    assert outbox.backlog.unconfirmed == 1


def test_summaries_do_not_touch_the_disk_while_the_broker_keeps_up(path):
    with closing(Outbox(path, 10**6)) as outbox:
        before = path.read_bytes()
        for _ in range(10 * SUMMARIES_IN_MEMORY):
            outbox.add_summary(b"summary")
            outbox.taken([], [key for key, _ in outbox.summaries(8)])
        assert path.read_bytes() == before


def test_a_backlog_of_summaries_leaves_once_and_in_order_across_a_restart(path):
    payloads, left = [b"%d" % number for number in range(700)], []

    def send(outbox):
        batch = outbox.summaries(8)
        left.extend(payload for _, payload in batch)
        outbox.taken([], [key for key, _ in batch])
        assert outbox.backlog.summaries == len(payloads) - len(left)

    with closing(Outbox(path, 10**6)) as outbox:
        for payload in payloads:
            outbox.add_summary(payload)
        for _ in range(40):
            send(outbox)
    with closing(Outbox(path, 10**6)) as outbox:
        while outbox.backlog.summaries:
            send(outbox)
    assert left == payloads


def test_a_full_outbox_drops_summaries_before_incidents_and_counts_them(caplog):
    outbox = holding(None, 10, size=20_000)
    for _ in range(620):
        outbox.add_summary(bytes(500))
    backlog = outbox.backlog
    assert queued(outbox) == list(range(1, 11)) and backlog.lost_incidents == 0
    assert backlog.summaries + backlog.lost_summaries == 620 and backlog.summaries < 40
    assert caplog.text.count("outbox is full") == 1


def test_then_updates_go_before_openings_and_closes():
    outbox = Outbox(None, 10_000)
    for seq in range(1, 101):
        outbox.add_incident(event(seq, event="update" if seq % 10 else "open"))
    assert set(range(10, 101, 10)) <= set(queued(outbox))
    assert outbox.backlog.lost_incidents == 100 - len(queued(outbox)) > 50


def test_the_file_stays_bounded_and_the_loss_is_remembered(path):
    holding(path, 150, size=5000).close()
    with closing(Outbox(path, 5000)) as outbox:
        assert queued(outbox) == list(range(outbox.backlog.lost_incidents + 1, 151))
    assert path.stat().st_size < 50_000


@pytest.mark.parametrize("damage", ["garbage", "cut", "newer", "foreign"])
def test_an_unusable_outbox_is_set_aside(path, caplog, damage):
    holding(path, 30).close()
    if damage in ("newer", "foreign"):
        with closing(sqlite3.connect(path)) as db:
            db.executescript("PRAGMA user_version = 2" if damage == "newer" else "DROP TABLE summaries")
    else:
        path.write_bytes(b"garbage" * 999 if damage == "garbage" else path.read_bytes()[:9000])
    with closing(holding(path, 1)) as outbox:
        assert queued(outbox) == [1] and not outbox.problem
    assert "set aside" in caplog.text and path.with_name("outbox.db.damaged").exists()


def test_an_outbox_without_its_disk_works_in_memory_and_moves_back(tmp_path):
    path = tmp_path / "later" / "outbox.db"
    with closing(holding(path, 2)) as outbox:
        assert queued(outbox) == [1, 2] and "held in memory" in outbox.problem
        path.parent.mkdir()
    with closing(Outbox(path, 10**6)) as outbox:
        assert queued(outbox) == [1, 2]
