import contextlib
import threading
from dataclasses import replace

import pytest

from burstwatch.agent.wire.commands import Receipt
from burstwatch.config.mqtt import MqttSettings
from burstwatch.config.server import ServerSettings
from burstwatch.server import enrolment
from burstwatch.server.mqtt import shared
from burstwatch.server.store import summaries
from burstwatch.server.worker import Worker
from tests.broker import Mosquitto
from tests.network import wait_until
from tests.server.mqtt.clients import Visit, guest
from tests.server.mqtt.fleet_broker import FleetBroker
from tests.server.running import Heard, counted, enrolled, rows
from tests.server.samples import NOW, incident, published, summary


@contextlib.contextmanager
def working(database, broker, *addons):
    with Worker(ServerSettings(mqtt=MqttSettings(broker=broker.url)), database, addons) as worker:
        wait_until(worker.link.is_up)
        yield worker


def test_one_window_that_reaches_two_workers_raises_one_fleet_incident(database, tmp_path):
    heard, names = Heard(), [f"site{number:02}" for number in range(50)]
    with (
        Mosquitto(tmp_path) as broker,
        working(database, broker, heard) as first,
        working(database, broker, heard) as second,
        Visit(guest(broker)) as visit,
    ):
        for name in names:
            visit.send(*published(summary(NOW, {"203.0.113.80": (200, 0)}), name))
        wait_until(lambda: any(event.pps == 1000 for event in heard.events))
    assert [counted(worker.metrics, "summary", "stored") for worker in (first, second)] == [25, 25]
    assert [(row.agent, row.target, row.gateways) for row in rows(database, "incidents")] == [
        ("fleet", "203.0.113.80", names)
    ]
    assert [event.event for event in heard.events].count("open") == 1


def test_what_comes_while_no_worker_runs_is_stored_by_the_next(postgres_database, tmp_path, monkeypatch):
    monkeypatch.setattr(shared, "DRAINED_SECONDS", 0.5)
    monkeypatch.setattr(shared, "MAX_IN_FLIGHT", 20)
    with Mosquitto(tmp_path) as broker, Visit(guest(broker)) as visit:
        with working(postgres_database, broker):
            pass
        for seq in range(150):
            visit.send(*published(incident(id=f"i{seq}", seq=seq)))
        with working(postgres_database, broker):
            wait_until(lambda: len(rows(postgres_database, "incidents")) == 150)
            wait_until(lambda: len(rows(postgres_database, "workers")) == 2)  # Its own two sessions.
            for seq in (150, 151):  # The old session no longer takes a share.
                visit.send(*published(incident(id=f"i{seq}", seq=seq)))
            wait_until(lambda: len(rows(postgres_database, "incidents")) == 152)


def test_an_incident_overtakes_a_backlog_of_summaries(postgres_database, tmp_path, monkeypatch):
    released, add = threading.Event(), summaries.add

    def add_when_released(connection, arrived, now):
        assert not arrived or released.wait(120)
        return add(connection, arrived, now)

    monkeypatch.setattr(summaries, "add", add_when_released)
    monkeypatch.setattr(shared, "MAX_IN_FLIGHT", 5)
    with Mosquitto(tmp_path) as broker, working(postgres_database, broker), Visit(guest(broker)) as visit:
        try:
            for number in range(20):
                visit.send(*published(summary(), f"site{number}"))
            visit.send(*published(incident()))
            wait_until(lambda: rows(postgres_database, "incidents"))
            assert rows(postgres_database, "summaries") == []
        finally:
            released.set()
        wait_until(lambda: len(rows(postgres_database, "summaries")) == 20)


def test_the_shipped_settings_keep_each_gateway_to_its_own_topics(sqlite_database, tmp_path):
    database = sqlite_database
    with FleetBroker(tmp_path, database) as broker, working(database, broker):
        office, shop = (enrolled(database, tmp_path, name).mqtt for name in ("office", "shop"))
        broker.reload()
        for wrong in (replace(office, username=None, password=None), replace(office, password="guess")):
            with pytest.raises(ConnectionError, match="not authorized"):
                Visit(wrong)
        with Visit(office, "office") as honest, Visit(shop, "shop") as nosy:
            honest.subscribe("burstwatch/office/command")
            for wanted in ("#", "$share/burstwatch/burstwatch/+/incident"):
                nosy.subscribe(wanted)
            nosy.send(*published(incident(id="forged", seq=9)))
            nosy.send("burstwatch/office/command", b"forged")
            for seq in (1, 2):
                honest.send(*published(incident(seq=seq)))
                honest.until(lambda seq=seq: len(honest.heard) == seq)
            nosy.send(*published(incident(agent="shop", seq=5)))
            nosy.until(lambda: nosy.heard)
            assert honest.commands() == [Receipt.of("b1", [1]), Receipt.of("b1", [2])]
            assert nosy.commands() == [Receipt.of("b1", [5])]
            assert [row.id for row in rows(database, "incidents")] == ["a1", "a1"]
            with database.write() as connection:
                enrolment.revoke(connection, "shop")
            broker.reload()
            nosy.until_cut_off()
        with pytest.raises(ConnectionError, match="not authorized"):
            Visit(shop)


def test_a_worker_that_the_broker_refuses_says_so(sqlite_database, tmp_path, caplog):
    with Mosquitto(tmp_path, anonymous=False) as broker:
        settings = ServerSettings(mqtt=MqttSettings(broker=broker.url))
        with Worker(settings, sqlite_database) as worker:
            wait_until(lambda: "refused this worker: Not authorized" in caplog.text)
            assert not worker.link.is_up()
