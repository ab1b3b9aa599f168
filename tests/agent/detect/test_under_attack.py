import numpy as np
import pytest

from benchmarks.verdicts import detect
from burstwatch.agent.addresses import from_ipv4
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import ACK, FIN, PSH, SYN, TWO_WAY, UDP, Flows
from tests.agent.detect.traffic import (
    NEIGHBOUR,
    T0,
    VICTIM,
    closed,
    connections,
    everyday,
    found,
    merged,
    packets,
    steady,
)

ANYWHERE = "64.0.0.0/2"
STORMS = {
    "random sources": {"dst": NEIGHBOUR},
    "random targets": {"src": NEIGHBOUR, "dst": ANYWHERE},
    "both random": {"dst": ANYWHERE},
}


def held_bytes(thing, seen):
    """The bytes of every array that can be reached from an object."""
    if id(thing) in seen or isinstance(thing, type):
        return 0
    seen.add(id(thing))
    if isinstance(thing, np.ndarray):
        return thing.nbytes
    if isinstance(thing, dict):
        return sum(held_bytes(part, seen) for part in thing.values())
    if isinstance(thing, list | tuple):
        return sum(8 + held_bytes(part, seen) for part in thing)
    return held_bytes(getattr(thing, "__dict__", ()), seen)


@pytest.mark.parametrize("storm", STORMS)
def test_millions_of_random_hosts_neither_fill_nor_blind_it_nor_raise_a_storm(storm):
    pipeline, events, held = Pipeline(), [], []
    for second in range(10):
        small = [packets(steady(250, second, 1))] if second >= 4 else []
        noise = packets(steady(200_000, second, 1), **STORMS[storm])
        events += pipeline.feed(merged(everyday(second, 1), noise, *small))
        held.append(held_bytes(pipeline, set()))
    events += pipeline.finish()
    assert [event.time - (T0 + 4) <= 3 for event in events if event.event == "open" and event.target == VICTIM] == [
        True
    ]
    assert len(closed(events)) <= 2
    assert max(held) < 10e6


def test_a_thousand_floods_at_once_are_a_few_incidents():
    targets = from_ipv4(np.random.default_rng(0).integers(1 << 30, 1 << 31, 1000))
    time = steady(150_000, 0, 4)
    assert 1 <= len(found(packets(time, dst=targets[np.arange(len(time)) % 1000]))) <= 2


def test_a_flood_that_hops_between_targets_opens_a_bounded_number_of_incidents():
    hops = [packets(steady(4000, n / 4, 0.25), dst=f"{64 + n}.1.1.1") for n in range(120)]
    assert len(found(*hops)) <= 32


def test_forged_flows_do_not_push_out_a_servers_real_connections():
    assert found(connections(steady(400, 0, 10)), packets(steady(60_000, 3, 6), dst=NEIGHBOUR)) == [
        ("syn_flood", NEIGHBOUR)
    ]


def test_a_patient_attacker_cannot_teach_it_that_a_flood_is_normal():
    hours, peak = 6, 300
    time = T0 + np.sqrt(np.arange(0, (hours * 3600) ** 2, 2 * hours * 3600 / peak))
    flood = Flows.join([packets(time[at : at + 500_000], proto=UDP) for at in range(0, len(time), 500_000)])
    pipeline = Pipeline()
    events = []
    for at in range(0, len(flood), 100_000):
        if events := pipeline.feed(flood[at : at + 100_000]):
            break
    assert (events[0].kind, events[0].target) == ("udp_flood", VICTIM)
    assert events[0].pps <= 200


def test_a_start_in_the_middle_of_a_flood_teaches_nothing():
    first, second = closed(detect([packets(steady(250, 0, 400)), packets(steady(250, 460, 10))]))
    assert (first.start, first.end) == pytest.approx((T0, T0 + 400), abs=1)
    assert second.baseline_pps < 1


@pytest.mark.parametrize("time", [-1e18, -1.0, 0.0, 1e18])
def test_one_absurd_timestamp_neither_hides_nor_splits_a_flood(time):
    flood = packets(steady(500, 0, 10))
    times = flood.time.copy()
    times[2500] = time
    assert [(event.kind, event.target) for event in closed(detect([flood.replace(time=times)]))] == [
        ("syn_flood", VICTIM)
    ]


@pytest.mark.parametrize(("failing", "expected"), [(0.02, []), (0.3, [("syn_flood", VICTIM)])])
def test_a_log_with_more_late_rows_than_fit_is_still_judged_rightly(failing, expected):
    rng, time = np.random.default_rng(0), steady(1000, 0, 150)
    works = rng.random(len(time)) >= failing
    talk = (SYN | ACK | PSH | FIN) * works
    columns = {"packets": 1 + 20 * works, "reply_packets": 20 * works, "reply_flags": talk, "traits": TWO_WAY}
    rows = packets(time, flags=SYN | talk, duration=rng.lognormal(0, 2, len(time)) * works, **columns)
    written = rows[np.argsort(rows.time + rows.duration)]
    assert [(event.kind, event.target) for event in closed(detect([written]))] == expected
