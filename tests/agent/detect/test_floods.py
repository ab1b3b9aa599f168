import numpy as np
import pytest

from benchmarks.verdicts import detect
from burstwatch.agent.flows import ACK, PACKET, RST, SYN, TWO_WAY, UDP
from burstwatch.config.detect import DetectSettings
from burstwatch.config.schema import parse_network
from tests.agent.detect.traffic import (
    NEIGHBOUR,
    STRANGER,
    T0,
    VICTIM,
    closed,
    connections,
    everyday,
    found,
    later,
    merged,
    packets,
    replies,
    steady,
)

SYN_FLOOD = [("syn_flood", VICTIM)]


def test_an_incident_says_what_against_whom_from_whom_when_and_how_big():
    flood = packets(steady(1000, 20.5, 10), "198.51.100.0/30", proto=UDP, sport=123, dport=3074, size=468)
    opened, *_, last = detect([merged(everyday(0, 90), flood)])
    assert (opened.event, opened.end, last.event, last.id) == ("open", None, "close", opened.id)
    assert (last.kind, last.target, last.port, last.protocol) == ("amplification", VICTIM, 3074, "udp")
    assert (last.direction, last.severity, last.source_count) == ("inbound", "warning", 4)
    assert sorted(last.sources) == [f"198.51.100.{host}" for host in range(4)]
    assert (last.start, last.end) == pytest.approx((T0 + 20.5, T0 + 30.5), abs=0.01)
    assert (last.pps, last.bps) == pytest.approx((1000, 1000 * 468 * 8), rel=0.01)
    assert "NTP replies" in last.reason
    assert "source port 123" in last.reason or "468 bytes" in last.reason


def test_the_number_of_forged_sources_is_estimated():
    (incident,) = closed(detect([packets(steady(20_000, 0, 5))]))
    assert incident.source_count == pytest.approx(100_000, rel=0.2)
    assert (incident.pps, incident.severity) == (pytest.approx(20_000, rel=0.1), "critical")


def test_the_victims_backscatter_is_no_second_incident():
    syns = packets(steady(2000, 5, 10), "198.51.100.0/28")
    assert found(everyday(0, 20), syns, replies(syns, flags=SYN | ACK)) == SYN_FLOOD


def test_one_tick_above_the_floor_is_no_flood_unless_it_is_overwhelming():
    assert found(everyday(0, 20), packets(steady(1000, 10.1, 0.4))) == []
    assert found(everyday(0, 20), packets(steady(5000, 10.1, 0.4))) == SYN_FLOOD


def test_a_capture_of_a_hundredth_of_a_second_is_judged_at_its_own_rate():
    (incident,) = closed(detect([packets(steady(15_000, 0.5, 0.01))]))
    assert (incident.kind, incident.pps) == ("syn_flood", pytest.approx(15_000, rel=0.05))


def test_several_vectors_on_one_host_are_one_incident():
    vectors = (
        packets(steady(2000, 5, 10)),
        packets(steady(700, 8, 20), proto=UDP),
        packets(steady(300, 9, 5), flags=RST),
    )
    assert [target for _, target in found(everyday(0, 40), *vectors)] == [VICTIM]


def test_a_crowd_of_neighbours_is_one_incident_on_their_network():
    assert found(packets(steady(4000, 0, 5), dst="192.168.1.16/29")) == [("syn_flood", "192.168.1.0/24")]


@pytest.mark.parametrize("port", [500, 4500, 47808])
def test_less_usual_reflectors_are_named_amplification(port):
    flood = packets(steady(3000, 0, 3), proto=UDP, sport=port, dport=4000, size=300)
    assert found(flood) == [("amplification", VICTIM)]


def test_one_flow_is_a_stream_between_local_hosts_and_a_flood_between_strangers():
    def flow(src, rate):
        return packets(steady(rate, 5, 5), src, proto=UDP, sport=40_000, dport=5004, size=1200)

    assert found(everyday(0, 20), flow(NEIGHBOUR, 750)) == []
    assert found(everyday(0, 20), flow(STRANGER, 750)) == [("udp_flood", VICTIM)]
    assert found(everyday(0, 20), flow(NEIGHBOUR, 30_000)) == [("udp_flood", VICTIM)]


def test_a_walk_through_ports_is_a_scan_until_it_is_several_times_faster():
    def walk(rate):
        time = steady(rate, 5, 5)
        return packets(time, STRANGER, dport=np.arange(len(time)) % 65_535 + 1)

    assert found(everyday(0, 20), walk(1000)) == [("scan", VICTIM)]
    assert found(everyday(0, 20), walk(1000), settings=DetectSettings(scans=False)) == []
    assert found(everyday(0, 20), walk(8000)) == SYN_FLOOD


def test_completed_connections_alarm_only_against_a_history():
    rush = connections(steady(150, 60, 10))
    assert found(everyday(0, 80), rush) == []
    assert found(connections(steady(5, 0, 80)), rush) == [("connection_flood", VICTIM)]
    assert found(connections(steady(90, 0, 80)), rush) == []


def test_long_idleness_is_a_history_too():
    idle = "192.168.1.200"
    assert found(everyday(0, 720), connections(steady(300, 700, 10), dst=idle)) == [("connection_flood", idle)]
    assert found(everyday(0, 720), connections(steady(300, 700, 10), VICTIM, STRANGER)) == []
    assert found(everyday(0, 720), connections(steady(150, 700, 2), STRANGER, idle)) == []


@pytest.mark.parametrize(("length", "period", "incidents"), [(3, 30, 1), (3, 60, 3), (20, 300, 3), (70, 120, 5)])
def test_a_slow_pulse_wave_is_recognised_at_its_third_pulse(length, period, incidents):
    pulses = [packets(steady(300, 10 + period * pulse, length)) for pulse in range(5)]
    assert found(everyday(0, 5 * period), *pulses) == SYN_FLOOD * incidents


def test_floods_that_return_with_no_rhythm_stay_apart():
    floods = [packets(steady(300, start, 5)) for start in (10, 80, 280, 350)]
    assert found(everyday(0, 400), *floods) == SYN_FLOOD * 4


def test_a_lasting_rise_that_is_answered_becomes_the_baseline():
    (incident,) = closed(detect([merged(connections(steady(5, 0, 60)), connections(steady(130, 60, 1100)))]))
    assert incident.end - incident.start == pytest.approx(900, abs=10)


def test_a_record_is_judged_at_its_own_rate():
    def record(count, seconds):
        columns = {"traits": TWO_WAY, "packets": count, "duration": seconds}
        return packets(np.array([T0]), STRANGER, proto=UDP, size=100 * count, **columns)

    assert found(record(30_000, 3000)) == []
    (incident,) = closed(detect([record(30_000, 30)]))
    assert (incident.pps, incident.end - incident.start) == pytest.approx((1000, 30), rel=0.01)


def test_a_sample_is_scaled_but_a_few_packets_prove_nothing():
    (incident,) = closed(detect([packets(steady(30, 0, 10), sampling=1000, traits=PACKET)]))
    assert incident.pps == pytest.approx(30_000, rel=0.05)
    assert found(packets(steady(2, 0, 10), sampling=1000, traits=PACKET)) == []


@pytest.mark.parametrize(
    ("sensitivity", "caught"), [("low", [1000]), ("normal", [200, 1000]), ("high", [70, 200, 1000])]
)
def test_sensitivity_moves_the_floor(sensitivity, caught):
    settings = DetectSettings(sensitivity=sensitivity)
    assert [rate for rate in (30, 70, 200, 1000) if found(packets(steady(rate, 0, 5)), settings=settings)] == caught


def test_allow_lists_spare_only_what_they_name():
    floods = packets(steady(500, 0, 5), STRANGER), packets(steady(500, 0, 5), dst=NEIGHBOUR)
    assert found(*floods, settings=DetectSettings(allow_targets=(parse_network(NEIGHBOUR),))) == SYN_FLOOD
    assert found(*floods, settings=DetectSettings(allow_sources=(parse_network(STRANGER),))) == [
        ("syn_flood", NEIGHBOUR)
    ]


def test_updates_are_few_and_never_far_apart():
    times = [event.time for event in detect([packets(steady(300, 0, 200))])]
    assert len(times) == 5
    assert np.diff(times).max() <= 61


@pytest.mark.parametrize("delay", [0.3, 0.7, 1.0])
def test_a_busy_server_on_a_congested_line_is_no_flood(delay):
    syns, queries = packets(steady(500, 0, 10)), packets(steady(500, 0, 10), dst=NEIGHBOUR, proto=UDP, dport=53)
    handshakes = syns, replies(syns, 0.001, SYN | ACK), later(syns, delay, ACK)
    assert found(everyday(0, 15), *handshakes, queries, replies(queries, delay)) == []
    assert found(everyday(0, 15), *handshakes, packets(steady(300, 4, 5))) == SYN_FLOOD


def test_a_udp_speed_test_at_line_rate_is_no_flood():
    test = packets(steady(80_000, 5, 3), STRANGER, proto=UDP, sport=5201, dport=50_000, size=1400)
    assert found(everyday(0, 10), connections(steady(1, 4, 1), VICTIM, STRANGER), test) == []
    assert found(everyday(0, 10), test) == [("udp_flood", VICTIM)]


def test_one_token_answer_does_not_excuse_a_flood():
    flood = packets(steady(5000, 5, 5), STRANGER, proto=UDP, sport=40_000, dport=9987)
    assert found(everyday(0, 15), flood, replies(flood[:1])) == [("udp_flood", VICTIM)]


@pytest.mark.parametrize(("ports", "kind"), [({"dport": 53}, "udp_flood"), ({"sport": 123}, "amplification")])
def test_a_capture_of_nothing_but_small_dns_or_ntp_packets_is_a_flood(ports, kind):
    assert found(packets(steady(3000, 0, 4), proto=UDP, size=76, **ports)) == [(kind, VICTIM)]


@pytest.mark.parametrize(("rate", "expected"), [(400, []), (800, [("udp_flood", STRANGER)])])
def test_a_forwarder_may_repeat_a_whole_sites_queries_but_no_more(rate, expected):
    assert found(everyday(0, 15), packets(steady(rate, 5, 5), VICTIM, STRANGER, proto=UDP, dport=53)) == expected


@pytest.mark.parametrize("start", [0.1, 0.5, 0.8])
def test_the_peak_is_the_same_wherever_in_a_second_the_flood_begins(start):
    (incident,) = closed(detect([packets(steady(1000, start, 5), STRANGER, proto=UDP, sport=40_000)]))
    assert incident.pps == pytest.approx(1000, rel=0.01)


def test_floods_that_all_end_together_do_not_become_a_group():
    targets = [f"10.{number}0.0.1" for number in range(1, 6)]
    floods = [packets(steady(1000, start, 9.83 - start), dst=target) for start, target in enumerate(targets)]
    assert found(everyday(0, 15), *floods) == [("syn_flood", target) for target in targets]


def test_a_flood_that_turns_critical_is_told_at_once_however_little_it_grew():
    events = detect([packets(steady(9500, 0, 8)), packets(steady(10_500, 8, 5))])
    assert [(event.event, event.severity) for event in events[:2]] == [("open", "warning"), ("update", "critical")]
    assert events[1].time <= T0 + 10
