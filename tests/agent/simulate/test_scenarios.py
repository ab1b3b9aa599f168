import ipaddress
import tracemalloc
from collections import Counter

import numpy as np
import pytest

from burstwatch.agent.addresses import is_ipv4, within
from burstwatch.agent.flows import ACK, FRAGMENT, ICMP, ICMPV6, RST, SYN, TCP, UDP, Flows
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.floods import flood
from burstwatch.agent.simulate.scenarios import SCENARIOS, scenario
from burstwatch.agent.simulate.script import YEAR
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import Activity, play_flows
from burstwatch.agent.simulate.views import log_records

STEADY = [name for name, recipe in SCENARIOS.items() if recipe.alarms and name not in ("pulse-wave", "slow-ramp")]


def played(name, seed=0):
    chosen = scenario(name, seed)
    return chosen, Flows.join(list(chosen.flows()))


def at(addresses, target):
    return within(addresses, [ipaddress.ip_network(target)])


def during(flows, expected):
    return flows[(flows.time >= expected.start) & (flows.time < expected.end)]


def looks_like(flows, kind):
    tcp, udp = flows.proto == TCP, flows.proto == UDP
    reflected = np.isin(flows.sport, (53, 123, 389, 1900, 11211)) | (flows.traits & FRAGMENT > 0)
    return {
        "syn_flood": tcp & (flows.flags == SYN),
        "connection_flood": tcp & (flows.flags == SYN),
        "ack_flood": tcp & (flows.flags == ACK),
        "udp_flood": udp,
        "icmp_flood": np.isin(flows.proto, (ICMP, ICMPV6)),
        "amplification": (udp & reflected) | (tcp & (flows.flags == SYN | ACK)),
    }[kind]


def per_second(flows, start, seconds):
    return np.histogram(flows.time, start + np.arange(int(seconds) + 1))[0]


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_is_small_in_order_and_wellformed(name):
    chosen, flows = played(name)

    assert 5000 < len(flows) < 500_000
    assert (np.diff(flows.time) < 0).sum() == (name == "clock-back")
    assert (is_ipv4(flows.src) == is_ipv4(flows.dst)).all()
    assert flows.bytes.min() >= 28 and flows.bytes.max() <= 1500
    assert (within(flows.src, chosen.local) | within(flows.dst, chosen.local)).all()
    assert any(each.kind != "scan" for each in chosen.expected) == SCENARIOS[name].alarms


@pytest.mark.parametrize("name", STEADY)
def test_the_traffic_holds_the_floods_that_the_truth_names(name):
    chosen, flows = played(name, seed=1)

    for expected in chosen.expected:
        attack = during(flows[at(flows.dst, expected.target) & looks_like(flows, expected.kind)], expected)
        assert len(attack) / (expected.end - expected.start) == pytest.approx(expected.rate, rel=0.15)
        assert within(attack.dst, chosen.local).all() == (expected.direction == "inbound")
        assert is_ipv4(attack.dst).all() != name.endswith("-ipv6")
        assert expected.by == expected.start + 3


def test_a_seed_repeats_itself_and_another_changes_the_story():
    (one, flows), (_, again), (other, _) = played("demo", 5), played("demo", 5), played("demo", 6)

    assert all(np.array_equal(column, getattr(again, name)) for name, column in vars(flows).items())
    assert all(getattr(one.expected[0], key) != getattr(other.expected[0], key) for key in ("target", "start", "rate"))


@pytest.mark.parametrize(("name", "answer"), [("syn-flood", SYN | ACK), ("ack-flood", RST), ("icmp-flood-ipv6", 129)])
def test_the_victim_answers(name, answer):
    chosen, flows = played(name)
    (expected,) = chosen.expected

    answers = during(flows[at(flows.src, expected.target) & (flows.flags == answer)], expected)

    assert len(answers) / (expected.end - expected.start) == pytest.approx(expected.rate, rel=0.1)


@pytest.mark.parametrize("name", ["dns-amplification", "dns-amplification-ipv6"])
def test_two_thirds_of_dns_amplification_are_fragments_without_ports(name):
    chosen, flows = played(name)
    attack = during(flows[at(flows.dst, chosen.expected[0].target) & (flows.proto == UDP)], chosen.expected[0])
    later = attack[attack.traits & FRAGMENT > 0]

    assert len(later) / len(attack) == pytest.approx(2 / 3, abs=0.02)
    assert not later.sport.any() and not later.dport.any()


@pytest.mark.parametrize("seed", range(3))
def test_no_host_or_subnet_stands_out_in_the_many_to_many_burst(seed):
    chosen, flows = played("many-to-many", seed)
    attack = during(flows[at(flows.dst, chosen.expected[0].target)], chosen.expected[0])

    for addresses in (attack.src, attack.dst):
        subnets = (addresses[:, 1] >> np.uint64(8)).tolist()
        assert max(Counter(zip(attack.time // 1, subnets, strict=True)).values()) < 100
    assert not at(flows.src, chosen.expected[0].target)[flows.proto == UDP].any()


def test_a_pulse_wave_has_six_pulses():
    chosen, flows = played("pulse-wave")
    (expected,) = chosen.expected
    loud = per_second(flows[flows.flags == SYN], expected.start - 2, expected.end - expected.start + 4) > 200

    assert (np.diff(loud.astype(int)) == 1).sum() == 6


def test_a_ramp_is_due_once_it_is_plainly_a_flood():
    chosen, flows = played("slow-ramp")
    (expected,) = chosen.expected
    syns = flows[at(flows.dst, expected.target) & (flows.flags == SYN)]

    assert per_second(syns, expected.start, 5).max() < 60
    assert per_second(syns, expected.by - 6, 6).mean() == pytest.approx(400, rel=0.1)


@pytest.mark.parametrize(("name", "sign"), [("clock-forward", 1), ("clock-back", -1)])
def test_the_clock_jumps_by_years(name, sign):
    assert (sign * np.diff(played(name)[1].time)).max() > YEAR


def test_everyday_flows_are_mostly_answered_and_a_torrents_are_not():
    def unanswered(name):
        records = Flows.join(list(log_records(scenario(name).flows())))
        return (records.reply_packets[records.proto == TCP] == 0).mean()

    assert unanswered("background") < 0.15 < 0.25 < unanswered("torrent")


def test_a_speed_test_acknowledges_every_second_segment():
    _, flows = played("speed-test")
    test = flows[(flows.sport == 8080) | (flows.dport == 8080)]

    assert (test.bytes > 1400).sum() / (test.bytes < 100).sum() == pytest.approx(2, rel=0.02)


def test_nothing_comes_from_the_internet_during_an_outage():
    chosen, flows = played("wan-outage")

    assert np.diff(flows.time[~within(flows.src, chosen.local)]).max() > 30


def test_a_long_flood_is_played_in_bounded_memory():
    rng = np.random.default_rng(0)
    site = Site.draw(rng)
    activities = [*background(site, 0, 3600), flood(rng, "syn", site.host(0), 20_000, 10, 70)]

    tracemalloc.start()
    count = sum(map(len, play_flows(activities)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert count > 2_400_000 and peak < 25e6


def test_an_activity_that_does_nothing_yields_nothing():
    assert not list(play_flows([Activity(0, 10, 1, lambda *_: [])])) and not list(play_flows([]))
