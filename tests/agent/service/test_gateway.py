"""The agent on a gateway between namespaces, with real packets and a real broker on the far side of its WAN."""

import random
import time
from datetime import datetime

import pytest

from tests.broker import Mosquitto, Subscriber
from tests.network import ATTACKER, VICTIM, Network, needs_namespaces, sent, wait_until
from tests.running import Running

pytestmark = needs_namespaces


class Rig:
    def __init__(self, network, broker, listener, agent):
        self.network, self.broker, self.listener, self.agent = network, broker, listener, agent

    def flood(self, number, seconds=3):
        """Start a flood that the gateway sees and then discards. Returns its target, which is far from any other."""
        target = f"10.{number * 10}.0.1"
        self.network.gateway.ip(f"route add blackhole {target}")
        self.network.attacker.send("syn", target, port=22, rate=1000, seconds=seconds)
        return target

    def printed(self, target):
        return any(each["target"] == target for each in self.agent.printed())

    def has_all_that_was_printed(self):
        heard = self.listener.incidents()
        return all(each in heard for each in self.agent.printed())


@pytest.fixture
def rig(tmp_path):
    with (
        Network(nat=True) as network,
        Mosquitto(tmp_path, host=network.attacker, address=ATTACKER) as broker,
        Subscriber(broker) as listener,
        Running(tmp_path, "--broker", broker.url, host=network.gateway) as agent,
    ):
        wait_until(listener.statuses)
        yield Rig(network, broker, listener, agent)


def test_a_bulk_transfer_raises_nothing_and_a_small_syn_flood_one_incident_within_three_seconds(rig):
    rig.network.victim.serve()
    assert rig.network.transfer(seconds=3).wait() == 0
    wait_until(lambda: rig.agent.ask("status")["packets"] > 1000)
    report = sent(rig.network.attacker.send("syn", rig.network.public, rate=500, seconds=5))
    first = wait_until(rig.listener.incidents)[0]
    assert (first["event"], first["kind"], first["target"], first["port"]) == ("open", "syn_flood", VICTIM, 80)
    assert {each["id"] for each in rig.listener.incidents()} == {first["id"]}
    # In the traffic's own time, which a busy machine does not stretch. The benchmark times the arrival.
    assert 0 < datetime.fromisoformat(first["time"]).timestamp() - report["start"] < 3


def test_no_incident_is_lost_to_an_outage_even_if_the_agent_is_killed_during_it(rig):
    rig.broker.stop()
    target = rig.flood(1)
    wait_until(lambda: rig.printed(target))
    rig.agent.kill()
    rig.agent.start()
    rig.broker.start()
    wait_until(rig.has_all_that_was_printed)


def test_no_incident_is_lost_to_a_partition(rig):
    drop = f"chain out {{ type filter hook output priority 0; tcp dport {rig.broker.port} drop; }}"
    rig.network.gateway.run("nft", "-f", "-", stdin=f"table ip cut {{ {drop}; }}")
    target = rig.flood(1)
    wait_until(lambda: rig.printed(target))
    assert not rig.listener.incidents()
    rig.network.gateway.run("nft", "delete table ip cut")
    wait_until(rig.has_all_that_was_printed, 60)


def test_no_incident_is_lost_to_kills_at_random_moments(rig):
    chance, journal = random.Random(0), rig.agent.state / "incidents.db"
    targets = []
    for number in range(1, 6):
        written = journal.stat().st_mtime_ns
        targets.append(rig.flood(number, seconds=100))
        if number % 2:  # Within the few milliseconds in which an event goes from file to file to the broker.
            deadline = time.monotonic() + 30
            while journal.stat().st_mtime_ns == written and time.monotonic() < deadline:
                time.sleep(0.0005)
        time.sleep(chance.uniform(0, 0.02 if number % 2 else 2))
        rig.agent.kill()
        rig.agent.start()
    wait_until(lambda: {each["target"] for each in rig.listener.incidents()} == set(targets))
    wait_until(rig.has_all_that_was_printed)
    remembered = {each["id"] for each in rig.agent.ask("incidents", count=99)}
    wait_until(lambda: {each["id"] for each in rig.listener.incidents() if each["event"] == "open"} >= remembered)
    for boot in {each["boot"] for each in rig.listener.incidents()}:
        numbers = {each["seq"] for each in rig.listener.incidents() if each["boot"] == boot}
        assert numbers == set(range(1, max(numbers) + 1))
