import signal
import socket
import tracemalloc

import pytest

from burstwatch.agent.outputs import connection, delivery, mqtt
from burstwatch.agent.wire.commands import Feedback, Receipt, encode_command
from burstwatch.agent.wire.status import Status
from tests.agent.events import THEN, event, syns
from tests.broker import Subscriber, free_port
from tests.network import wait_until

COMMANDS = "burstwatch/gw/command"
FEEDBACK = Feedback("1", "abc", "normal")


def numbers(listener):
    return [each["seq"] for each in listener.incidents()]


def backlog(output):
    return output.amend(Status(state="online"))


def test_events_arrive_in_order_at_qos_1(broker, reporting):
    with Subscriber(broker) as listener:
        output = reporting(broker.url)
        for seq in range(1, 51):
            output.on_incident(event(seq))
        wait_until(lambda: len(numbers(listener)) == 50)
    assert numbers(listener) == list(range(1, 51))
    assert {(each.topic, each.qos) for each in listener.on("incident")} == {("burstwatch/gw/incident", 1)}


def test_the_status_is_retained_and_carries_the_hosts_health(broker, reporting):
    with Subscriber(broker) as early:
        reporting(broker.url)
        wait_until(early.statuses)
    with Subscriber(broker) as late:
        (status,) = wait_until(late.statuses)
    assert late.messages[0].retained and status.state == "online" and status.memory > 1e6 and status.host_memory > 0


@pytest.mark.parametrize("wanted", [True, False])
def test_summaries_are_sent_unless_switched_off(broker, reporting, wanted):
    with Subscriber(broker) as listener:
        output = reporting(broker.url, summaries=wanted)
        output.on_time(THEN)
        output.on_flows(syns(THEN, 1))
        output.on_time(THEN + 19)
        output.stored()
        wait_until(lambda: not backlog(output).queued)
        output.on_incident(event())
        wait_until(listener.incidents)
    assert [each.packets for each in listener.summaries()] == [500] * wanted


def test_after_an_outage_incidents_go_before_the_summaries(broker, reporting, caplog):
    with Subscriber(broker) as listener:
        broker.stop()
        output = reporting(broker.url)
        for second in range(0, 1000, 10):
            output.on_time(THEN + second)
        output.on_incident(event())
        output.stored()
        wait_until(lambda: "Connection refused" in output.facts()["broker"])
        assert output.facts()["outbox"] == "events to send: 1, summaries to send: 98"
        broker.start()
        wait_until(lambda: len(listener.summaries()) == 98)
    assert listener.messages[0].topic.endswith("incident") and caplog.text.count("trying again") == 1


def test_a_frozen_broker_holds_up_no_hook_and_loses_nothing(broker, reporting, monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 1)
    monkeypatch.setattr(delivery, "CHANGE_SECONDS", 0)
    with Subscriber(broker) as listener:
        output = reporting(broker.url)
        wait_until(listener.statuses)
        broker.process.send_signal(signal.SIGSTOP)
        for seq in range(1, 101):
            output.on_incident(event(seq))
        wait_until(lambda: "no answer" in output.facts()["broker"])
        broker.process.send_signal(signal.SIGCONT)
        wait_until(lambda: set(numbers(listener)) == set(range(1, 101)))


def test_what_a_crashed_broker_had_taken_is_sent_again(broker, reporting):
    output = reporting(broker.url)
    output.on_incident(event())
    wait_until(lambda: backlog(output).unconfirmed)
    broker.kill()
    wait_until(lambda: backlog(output).queued == 1)


def test_events_are_repeated_until_the_server_confirms_them(broker, reporting, monkeypatch):
    monkeypatch.setattr(delivery, "RECEIPT_SECONDS", (0.2, 0.2))
    with Subscriber(broker) as server:
        output = reporting(broker.url)
        output.on_incident(event(1))
        output.on_incident(event(2))
        wait_until(lambda: numbers(server) == [1, 2])
        server.publish(COMMANDS, encode_command(Receipt.of("b00", [1])))
        wait_until(lambda: numbers(server).count(2) >= 3)
        server.publish(COMMANDS, encode_command(Receipt.of("b00", [2])))
        wait_until(lambda: backlog(output).unconfirmed + backlog(output).queued == 0)
    assert numbers(server).count(1) == 1


def test_a_server_that_comes_late_can_ask_for_what_it_missed(broker, reporting):
    output = reporting(broker.url)
    output.on_incident(event())
    wait_until(lambda: backlog(output).unconfirmed)
    with Subscriber(broker) as server:
        server.publish(COMMANDS, encode_command(Receipt()))
        assert wait_until(lambda: numbers(server))[0] == 1


def test_bad_retained_and_huge_commands_are_passed_over_in_little_memory(broker, reporting, caplog, tmp_path):
    (huge := tmp_path / "huge").write_bytes(encode_command(Feedback("huge", "abc", "normal")).ljust(30_000_000))
    with Subscriber(broker, "burstwatch/+/status") as server:
        server.client.publish(COMMANDS, encode_command(Feedback("old", "abc", "normal")), 1, True).wait_for_publish()
        output = reporting(broker.url)
        wait_until(server.statuses)
        tracemalloc.start()
        try:
            broker.publish_file(COMMANDS, huge)
            for payload in (b"\xff", b"", encode_command(FEEDBACK)):
                server.publish(COMMANDS, payload)
            assert wait_until(lambda: output.commands) == [FEEDBACK]
            assert tracemalloc.get_traced_memory()[1] < 3_000_000
        finally:
            tracemalloc.stop()
    assert caplog.text.count("ignoring a command") == 1 and "trying again" not in caplog.text


def test_something_else_on_the_port_is_a_warning(reporting):
    with socket.create_server(("127.0.0.1", 0)) as web:
        output = reporting(f"127.0.0.1:{web.getsockname()[1]}")
        with web.accept()[0] as client:
            client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9)
            wait_until(lambda: "connecting" not in output.facts()["broker"])
    assert not output.facts()["broker"].endswith("connected")


@pytest.fixture
def capture(burstwatch, tmp_path):
    path = tmp_path / "flood.pcap"
    assert burstwatch("simulate", "syn-flood", "-o", path).status == 0
    (config := tmp_path / "settings.toml").write_text(f'name = "gw"\nstate = "{tmp_path}"')
    return path, "--json", "--config", config


def test_a_scan_delivers_all_that_it_prints_before_it_ends(broker, burstwatch, capture):
    with Subscriber(broker) as listener:
        result = burstwatch("scan", *capture, "--broker", broker.url)
        wait_until(lambda: any(status.state == "stopped" for status in listener.statuses()))
    assert result.status == 0 and result.out
    assert [each.payload.decode() for each in listener.on("incident")] == result.out.splitlines()
    assert sum(each.packets for each in listener.summaries()) == listener.statuses()[-1].packets > 0


def test_a_scan_says_what_it_could_not_deliver(burstwatch, capture, monkeypatch):
    monkeypatch.setattr(mqtt, "FLUSH_SECONDS", 0.3)
    result = burstwatch("scan", *capture, "--broker", f"127.0.0.1:{free_port()}")
    assert result.status == 2
    assert f"Connection refused; {len(result.out.splitlines())} incident events and" in result.err
