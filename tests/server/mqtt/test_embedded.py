import random
import socket
from dataclasses import replace

import pytest
from amqtt.mqtt.connect import ConnectPacket, ConnectPayload, ConnectVariableHeader

from burstwatch.agent.wire.commands import Receipt
from burstwatch.agent.wire.status import Status
from burstwatch.server import certificates, enrolment
from tests.broker import Subscriber
from tests.network import wait_until
from tests.server.mqtt.clients import Visit, guest
from tests.server.running import Heard, counted, embedded, enrolled, gateway, reporting, rows
from tests.server.samples import incident, published


@pytest.fixture
def loopback(sqlite_database, tmp_path):
    with embedded(sqlite_database, tmp_path) as broker:
        yield broker


@pytest.fixture
def public(sqlite_database, tmp_path):
    """Under a public name it has the rules that it has off loopback."""
    with embedded(sqlite_database, tmp_path, public_name="localhost") as broker:
        yield broker


def test_an_agent_reports_over_tls_and_its_event_reaches_the_add_ons(database, tmp_path):
    heard = Heard()
    with embedded(database, tmp_path, [heard], public_name="localhost"):
        settings = enrolled(database, tmp_path, "office")
        assert settings.mqtt.broker.startswith("mqtts://localhost:")
        with reporting(settings) as output:
            output.on_incident(incident())
            wait_until(lambda: heard.events)
            wait_until(lambda: not output.amend(Status(state="online")).unconfirmed)
    assert heard.events == [incident()]


def test_on_loopback_anyone_may_report_and_listen(loopback, sqlite_database):
    with Subscriber(loopback, "burstwatch/+/incident") as listener, Visit(guest(loopback)) as visit:
        visit.send(*published(incident()))
        assert [row.agent for row in rows(sqlite_database, "incidents")] == ["office"]
        assert wait_until(listener.incidents) == [incident().to_record()]


def test_a_guest_cannot_speak_for_an_enrolled_gateway(loopback, sqlite_database, tmp_path):
    Visit(enrolled(sqlite_database, tmp_path, "office").mqtt).leave()
    with Visit(guest(loopback)) as visit:
        visit.send(*published(incident()))
    assert rows(sqlite_database, "incidents") == []


def test_in_public_it_takes_no_anonymous_client_and_no_wrong_password(public, sqlite_database, tmp_path):
    right = enrolled(sqlite_database, tmp_path, "office").mqtt
    for wrong in (guest(public), replace(right, password="guess"), replace(right, password=None)):
        with pytest.raises(ConnectionError, match="not authorized"):
            Visit(wrong)
    assert public.worker.metrics.registry.get_sample_value("burstwatch_server_refused_connections_total") == 3


def test_tls_can_be_required(sqlite_database, tmp_path):
    with embedded(sqlite_database, tmp_path, require_tls=True) as broker:
        right = enrolled(sqlite_database, tmp_path, "office").mqtt
        Visit(right).leave()
        with pytest.raises(ConnectionError, match="not authorized"):
            Visit(replace(guest(broker), username="office", password=right.password))


def test_the_authority_outlasts_a_restart_and_a_strangers_is_not_trusted(sqlite_database, tmp_path):
    with embedded(sqlite_database, tmp_path, public_name="localhost"):
        settings = enrolled(sqlite_database, tmp_path, "office").mqtt
    with embedded(sqlite_database, tmp_path, public_name="localhost") as broker:
        settings = replace(settings, broker=f"mqtts://127.0.0.1:{broker.port}")
        Visit(settings).leave()
        (other := tmp_path / "other").mkdir()
        with pytest.raises(OSError, match="certificate verify failed"):
            Visit(replace(settings, ca=certificates.authority_in(other).pem))


def test_a_gateway_has_only_its_own_topics(public, sqlite_database, tmp_path):
    office, shop = (enrolled(sqlite_database, tmp_path, name).mqtt for name in ("office", "shop"))
    with Visit(office, "same-id") as honest, Visit(shop, "same-id") as nosy:
        honest.subscribe("burstwatch/office/command")
        for wanted in ("#", "burstwatch/+/incident", "burstwatch/office/command", "burstwatch/shop/command"):
            nosy.subscribe(wanted)
        nosy.send(*published(incident(id="forged", seq=9)))
        nosy.send("burstwatch/office/command", b"forged")
        honest.send(*published(incident()))
        honest.until(lambda: honest.heard)
        nosy.send(*published(incident(agent="shop", seq=5)))
        nosy.until(lambda: nosy.heard)
    assert (honest.commands(), nosy.commands()) == ([Receipt.of("b1", [1])], [Receipt.of("b1", [5])])
    assert [row.id for row in rows(sqlite_database, "incidents")] == ["a1", "a1"]
    with pytest.raises(ConnectionError, match="not authorized"):
        Visit(shop, will=published(Status(state="lost"), "office"))


def test_a_revoked_gateway_is_cut_off_and_stays_out(loopback, sqlite_database, tmp_path):
    settings = enrolled(sqlite_database, tmp_path, "office").mqtt
    visit = Visit(settings)
    with sqlite_database.write() as connection:
        enrolment.revoke(connection, "office")
    visit.until_cut_off()
    with pytest.raises(ConnectionError, match="not authorized"):
        Visit(settings)


def test_only_a_connection_that_breaks_makes_a_gateway_silent(loopback, sqlite_database):
    def connect(name):
        visit = Visit(guest(loopback), name, published(Status(state="lost", boot="b1"), name))
        visit.send(*published(Status(state="online", boot="b1"), name))
        return visit

    connect("polite").leave()
    replaced = connect("roaming")
    with connect("roaming"):
        replaced.until_cut_off()
        connect("cut").drop()
        wait_until(lambda: gateway(sqlite_database, "cut").condition == "silent")
        assert [gateway(sqlite_database, name).state for name in ("polite", "roaming")] == ["online", "online"]


def test_a_huge_message_is_counted_and_acknowledged_so_that_it_does_not_come_again(loopback, sqlite_database):
    with Visit(guest(loopback)) as visit:
        visit.send("burstwatch/office/summary", bytes(5_000_000))
        visit.send(*published(incident()))
    assert counted(loopback.worker.metrics, "summary", "oversized") == 1
    assert len(rows(sqlite_database, "incidents")) == 1


def connected(broker, keep_alive=0):
    peer = socket.create_connection(("127.0.0.1", broker.port), timeout=30)
    header = ConnectVariableHeader(connect_flags=0x02, keep_alive=keep_alive)
    peer.sendall(ConnectPacket(variable_header=header, payload=ConnectPayload("raw")).to_bytes())
    assert peer.recv(4) == b"\x20\x02\x00\x00"
    return peer


@pytest.mark.parametrize(
    "packet",
    [b"\x32\x05\x00\x01#\x00\x01", b"\x32\x02\x00\x09", b"\x36\x05\x00\x01a\x00\x01", b"\x00\x00", b"\x82\xff\xff\x7f"],
    ids=["a wildcard as topic", "cut short", "QoS 3", "a reserved type", "a huge subscription"],
)
def test_a_packet_that_breaks_the_protocol_ends_its_connection(loopback, packet):
    with connected(loopback) as peer:
        peer.sendall(packet)
        assert peer.recv(1) == b""


def test_a_client_that_stops_pinging_is_cut_off(loopback):
    with connected(loopback, keep_alive=1) as peer:
        assert peer.recv(1) == b""


def test_bytes_that_are_not_mqtt_harm_nobody_else(loopback, sqlite_database):
    rng = random.Random(0)
    with Visit(guest(loopback)) as visit:
        for number in range(60):
            with connected(loopback) if number % 2 else socket.create_connection(("127.0.0.1", loopback.port)) as peer:
                body = rng.randbytes(rng.randrange(12))
                peer.sendall(b"GET / HTTP/1.1\r\n\r\n" if not number else bytes([rng.randrange(256), len(body)]) + body)
        visit.send(*published(incident()))
    assert len(rows(sqlite_database, "incidents")) == 1
