import ipaddress

import numpy as np
import pytest

from burstwatch.agent.addresses import pack, within
from burstwatch.agent.flows import ACK, FIN, ICMP, PACKET, SYN, TCP, TWO_WAY, UDP, Flows
from burstwatch.agent.simulate.scenarios import scenario
from burstwatch.agent.simulate.views import flow_records, log_records, one_direction, sampled

CLIENT, SERVER = "192.168.1.9", "9.9.9.9"


def conversation(proto, *packets):
    """Packets given as (time, "up" or "down", flags)."""
    time, ways, flags = zip(*packets, strict=True)
    up, ported = np.array(ways) == "up", proto != ICMP
    return Flows.of(
        time,
        src=pack(np.where(up, CLIENT, SERVER).tolist()),
        dst=pack(np.where(up, SERVER, CLIENT).tolist()),
        sport=np.where(up, 40000, 443) * ported,
        dport=np.where(up, 443, 40000) * ported,
        proto=proto,
        flags=flags,
        bytes=100,
        traits=PACKET,
    )


def joined(batches):
    return Flows.join(list(batches))


def test_sampling_keeps_one_in_n_and_says_so():
    chosen = scenario("syn-flood")
    kept = joined(sampled(chosen.flows(), 50))

    assert (kept.sampling == 50).all()
    assert len(kept) * 50 == pytest.approx(len(joined(chosen.flows())), rel=0.1)


@pytest.mark.parametrize("inbound", [True, False])
def test_one_direction_hides_the_other(inbound):
    local = [ipaddress.ip_network("192.168.0.0/16")]
    kept = joined(one_direction([conversation(UDP, (0, "up", 0), (1, "down", 0))], local, inbound=inbound))

    assert within(kept.dst, local).tolist() == [inbound]


def test_a_long_flow_gives_a_record_for_each_active_timeout():
    records = joined(flow_records([conversation(UDP, *[(second, "up", 0) for second in range(150)])], active=60))

    assert records.time.tolist() == [0, 60, 120]
    assert records.duration.tolist() == [59, 59, 29]
    assert records.bytes.tolist() == [6000, 6000, 3000]


def test_silence_ends_a_record_and_each_direction_has_its_own():
    records = joined(flow_records([conversation(UDP, (0, "up", 0), (1, "down", 0), (10, "up", 0), (40, "up", 0))]))

    assert list(zip(records.time, records.packets, strict=True)) == [(1, 1), (0, 2), (40, 1)]
    assert not records.traits.any() and not records.reply_packets.any()


def test_a_log_holds_a_whole_connection_in_one_row_from_its_initiator():
    packets = (0, "up", SYN), (0.1, "down", SYN | ACK), (0.2, "up", ACK), (200, "down", FIN | ACK), (201, "up", ACK)
    row = joined(log_records([conversation(TCP, *packets)]))

    assert np.array_equal(row.src, pack([CLIENT]))
    assert (row.duration, row.packets, row.reply_packets, row.traits) == (201, 3, 2, TWO_WAY)
    assert (row.flags, row.reply_flags) == (SYN | ACK, SYN | ACK | FIN)


def test_a_log_pairs_an_echo_with_its_reply_and_not_with_an_error():
    rows = joined(log_records([conversation(ICMP, (0, "up", 8), (1, "down", 0), (2, "down", 3))]))

    assert list(zip(rows.flags, rows.reply_packets, strict=True)) == [(8, 1), (3, 0)]


@pytest.mark.parametrize("view", [flow_records, log_records])
@pytest.mark.parametrize("name", ["torrent", "clock-back"])
def test_records_lose_nothing_however_the_packets_are_batched(view, name):
    chosen = scenario(name)
    packets = joined(chosen.flows())
    batched, whole = joined(view(chosen.flows())), joined(view([packets]))

    assert (batched.bytes + batched.reply_bytes).sum() == packets.bytes.sum()
    assert sorted(zip(batched.time, batched.packets, strict=True)) == sorted(
        zip(whole.time, whole.packets, strict=True)
    )
    assert (np.diff(batched.time) < 0).mean() > 0.1
