import contextlib
import time

import pytest
from prometheus_client import CollectorRegistry
from sqlalchemy import update

from burstwatch.agent.wire.status import Status
from burstwatch.config.notify import NotifySettings, WebhookSettings
from burstwatch.server import notify
from burstwatch.server.handover import Handover
from burstwatch.server.notify import SILENT_SECONDS, Notifier
from burstwatch.server.store import gateways, incidents, tables
from tests.broker import Subscriber
from tests.network import wait_until
from tests.receivers import Script, hook  # noqa: F401
from tests.server.running import embedded, rows
from tests.server.samples import NOW, incident, published

# ruff: noqa: F811


@pytest.fixture
def settings(hook, monkeypatch):
    monkeypatch.setattr(notify, "POLL_SECONDS", 0.02)
    return NotifySettings((WebhookSettings(hook.url),))


def notifier(settings, database, can_hear=lambda: True):
    return Notifier(settings, database, can_hear, CollectorRegistry())


@contextlib.contextmanager
def running(*workers):
    with contextlib.ExitStack() as stack:
        for worker in workers:
            worker.start()
            stack.callback(worker.stop)
        yield


def arrive(database, worker, *events):
    with database.write() as connection:
        incidents.add(connection, events, NOW)
    Handover(database, (), worker.queue).run()


def heard(database, name, when, state="online"):
    with database.write() as connection:
        gateways.note_heard(connection, {name: None}, when)
        gateways.note_statuses(connection, [(name, Status(state=state, boot="b1"), when)])


def queued(database):
    return [row.message["title"] for row in rows(database, "notices")]


def test_a_gateways_incident_goes_from_the_broker_to_the_webhook(sqlite_database, tmp_path, settings, hook):
    with (
        embedded(sqlite_database, tmp_path, notify=settings) as server,
        Subscriber(server, "burstwatch/x/#") as gateway,
    ):
        gateway.publish(*published(incident()))
        wait_until(hook.records)
    assert [each["title"] for each in hook.records()] == ["office: SYN flood on 192.168.1.10, tcp port 443"]


def test_three_workers_tell_each_event_once_and_in_order_through_failures(database, settings, hook):
    workers, hook.answers = [notifier(settings, database) for _ in range(3)], [503, 200, 503, 503] * 3
    events = [
        incident(agent=agent, id=str(number), seq=2 * number + (kind == "close"), event=kind)
        for number in range(3)
        for agent in ("office", "fleet")
        for kind in ("open", "close")
    ]
    with running(*workers):
        for turn, event in enumerate(events):
            arrive(database, workers[turn % 3], event, *events[:turn])
        wait_until(lambda: not queued(database))
    assert [(each["agent"], each["seq"]) for each in hook.records()] == [(each.agent, each.seq) for each in events]


def test_what_a_dead_worker_had_taken_is_sent_when_its_lease_is_over(database, settings, hook):
    arrive(database, notifier(settings, database), incident())
    assert notify._Tray(database, "webhook").take()
    assert not notify._Tray(database, "webhook").take()
    with database.write() as connection:
        connection.execute(update(tables.receivers).values(due=tables.receivers.c.due - notify.LEASE_SECONDS))
    with running(notifier(settings, database)):
        wait_until(lambda: hook.events() == ["open"])


def test_an_opening_that_is_stored_after_its_close_is_not_told(sqlite_database, settings):
    for event in (incident(seq=2, event="close"), incident(seq=1)):
        arrive(sqlite_database, notifier(settings, sqlite_database), event)
    assert queued(sqlite_database) == ["office: SYN flood on 192.168.1.10, tcp port 443 is over"]


def test_the_queue_keeps_the_newest(database, settings, monkeypatch):
    monkeypatch.setattr(notify, "MAX_WAITING", 2)
    arrive(database, notifier(settings, database), *(incident(agent=name) for name in "abc"))
    assert [title[0] for title in queued(database)] == ["b", "c"]


def test_silent_gateways_are_told_once_and_together_and_so_is_a_return(database, settings, tmp_path):
    workers = [notifier(NotifySettings(settings.webhook, command=Script(tmp_path).path), database) for _ in range(2)]

    def census(now):
        heard(database, "steady", now)
        for worker in workers:
            worker.take_census(now)

    for name in ("depot", "office"):
        heard(database, name, NOW)
    heard(database, "holiday", NOW, "stopped")
    for seconds in (0, 300, 310):
        census(NOW + seconds)
    heard(database, "office", NOW + 315)
    for seconds in (320, 330):
        census(NOW + seconds)
    assert queued(database) == ["2 gateways are silent", "office is back"]
    assert rows(database, "notices")[0].message["record"]["gateways"] == ["depot", "office"]


def test_a_short_break_or_the_servers_own_outage_is_no_silence(sqlite_database, settings):
    is_up = True
    worker = notifier(settings, sqlite_database, lambda: is_up)
    worker.take_census(NOW - 1000)
    heard(sqlite_database, "office", NOW)
    heard(sqlite_database, "office", NOW + 1, "lost")
    worker.take_census(NOW + 60)
    is_up = False
    worker.take_census(NOW + 500)
    is_up = True
    for seconds in (1000, 1000 + SILENT_SECONDS - 1):
        worker.take_census(NOW + seconds)
    assert queued(sqlite_database) == []
    worker.take_census(NOW + 1000 + SILENT_SECONDS)
    assert queued(sqlite_database) == ["office is silent"]


def test_a_running_worker_looks_for_silent_gateways(sqlite_database, tmp_path, settings, hook, monkeypatch):
    monkeypatch.setattr(notify, "SILENT_SECONDS", 0)
    monkeypatch.setattr(notify, "CENSUS_SECONDS", 0.05)
    heard(sqlite_database, "office", time.time() - 1000)
    with embedded(sqlite_database, tmp_path, notify=settings):
        wait_until(lambda: hook.events() == ["silent"])


def test_the_command_sends_a_drill(burstwatch_server, hook, tmp_path):
    (config := tmp_path / "server.toml").write_text(f'[[notify.webhook]]\nurl = "{hook.url}"')
    assert burstwatch_server("notify", "--config", config).status == 0
    assert [(each["agent"], each["drill"]) for each in hook.records()] == [("fleet", True)]
