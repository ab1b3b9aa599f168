import numpy as np
import pytest

from benchmarks.memstream_attacks import ATTACKER, in_order, segments, slow_hold, steady_upload, telnet_sweep
from burstwatch.agent.addresses import from_ipv4, pack, unpack
from burstwatch.agent.behaviour.features import NAMES
from burstwatch.agent.behaviour.meter import MAX_CONVERSATIONS, Meter
from burstwatch.agent.flows import ACK, ICMP, PACKET, RST, SYN, TCP, TWO_WAY, UDP, Flows
from burstwatch.agent.simulate.views import flow_records, log_records
from burstwatch.config.detect import DetectSettings
from tests.agent.behaviour.home import CAMERA, LAPTOP, SERVER, START, everyday


def measured(*batches):
    """Each host's features that are not 0, for each window."""
    meter = Meter(DetectSettings())
    windows = [window for batch in batches for window in meter.feed(batch)] + list(meter.finish())
    return [
        {
            str(unpack(host)): {name: value for name, value in zip(NAMES, row.tolist(), strict=True) if value}
            for host, row in zip(window.hosts, window.values, strict=True)
        }
        for window in windows
    ]


@pytest.mark.parametrize("view", [iter, flow_records, log_records])
def test_packets_records_and_logs_show_the_same_habits(view):
    attacks = slow_hold(SERVER, START, 480), telnet_sweep(CAMERA, START, 480), steady_upload(LAPTOP, START, 480)
    windows = measured(*view([in_order(attacks)]))

    def usual(host, name):
        return np.median([each[host][name] for each in windows if name in each.get(host, ())])

    assert usual(SERVER, "held_in") == 100
    assert usual(CAMERA, "logins") == usual(CAMERA, "unanswered") == 6
    assert usual(LAPTOP, "upload") == pytest.approx(193, rel=0.05)  # 200 kbit/s, less the ACKs that come back.


@pytest.mark.parametrize("view", [iter, flow_records, log_records])
def test_any_split_into_batches_gives_the_same_windows(view):
    flows = Flows.join(list(view([everyday(8)])))
    cuts = np.sort(np.random.default_rng(0).integers(len(flows), size=40)).tolist()
    split = measured(*(flows[a:b] for a, b in zip([0, *cuts], [*cuts, len(flows)], strict=True)))
    assert split == measured(flows) and len(split) >= 8


def test_a_host_is_not_blamed_for_what_strangers_send_it():
    time, ports = START + np.arange(50) / 2, np.arange(50) + 40_000
    probes = segments(time, ATTACKER, SERVER, ports, 80, SYN, 60), segments(time, ATTACKER, CAMERA, ports, 23, SYN, 60)
    answers = (
        segments(time, SERVER, ATTACKER, 80, ports, SYN | ACK, 60),
        segments(time, CAMERA, ATTACKER, 23, ports, RST | ACK, 40),
    )
    assert measured(in_order([*probes, *answers])) == [{SERVER: {}}]


def test_a_refused_call_is_unanswered_and_an_echo_is_answered():
    calls = (
        segments([START], CAMERA, SERVER, 40_000, 81, SYN, 60),
        segments([START], SERVER, CAMERA, 81, 40_000, RST | ACK, 60),
    )
    ends = pack([LAPTOP, ATTACKER])
    pings = Flows.of([START, START], src=ends, dst=ends[::-1], proto=ICMP, flags=[8, 0], traits=PACKET)
    called = {"connections": 1, "peers": 1, "ports": 1}
    assert measured(in_order([*calls, pings])) == [{CAMERA: called | {"unanswered": 1}, LAPTOP: called}]


def test_multicast_and_broadcast_are_nobodys_habit():
    groups = pack(["239.255.255.250", "255.255.255.255", "192.168.1.255", "ff02::fb"])
    assert measured(Flows.of([START] * 4, src=pack([CAMERA]), dst=groups, proto=UDP, bytes=900, traits=PACKET)) == [{}]


def test_ipv6_hosts_and_sampled_bytes_count():
    packet = segments([START], "fd00::20", "2001:db8::1", 50_000, 443, ACK, 1500)
    assert measured(packet.replace(sampling=np.uint32([500])))[0]["fd00::20"]["upload"] == 100


def test_a_record_that_comes_late_counts_at_its_own_rate_and_stale_ones_not_at_all():
    def record(time, duration, size):
        ends = {"src": pack([CAMERA]), "dst": pack([ATTACKER]), "sport": 50_000, "dport": 443}
        return Flows.of([time], duration=duration, bytes=size, **ends, proto=TCP, flags=SYN | ACK, traits=TWO_WAY)

    windows = measured(record(START, 0, 0), record(START - 7200, 7200, 90e6), record(START - 7200, 1, 1e9))
    assert [each[CAMERA]["upload"] for each in windows] == [100] * 9


@pytest.mark.parametrize("jump", [-3e8, 3e8, 80_000])
def test_a_clock_that_jumps_makes_no_burst(jump):
    windows = measured(everyday(3), everyday(3, START + jump, seed=1))
    assert len(windows) < 45 and 25 < max(each[LAPTOP]["connections"] for each in windows if LAPTOP in each) < 75


def test_one_hosts_deluge_is_estimated_in_bounded_room_and_leaves_the_others_exact():
    count = 10 * MAX_CONVERSATIONS
    deluge = segments(
        np.linspace(START, START + 50, count), LAPTOP, from_ipv4(np.arange(count) + (11 << 24)), 40_000, 80, SYN, 60
    )
    meter = Meter(DetectSettings())
    assert not list(meter.feed(in_order([deluge, telnet_sweep(CAMERA, START, 50, 60)])))
    assert len(meter._rows) <= MAX_CONVERSATIONS
    (window,) = meter.finish()
    found = dict(zip(map(str, map(unpack, window.hosts)), window.values[:, NAMES.index("unanswered")], strict=True))
    assert found == {CAMERA: 50, LAPTOP: pytest.approx(count, rel=0.05)}
