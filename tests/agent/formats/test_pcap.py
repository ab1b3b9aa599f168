import struct

import pytest

from burstwatch.agent.formats.records import MAX_FRAME_BYTES
from burstwatch.config.errors import InputError
from tests.agent.formats.parsing import batches, read
from tests.captures import NOW, ethernet, ipv4, pcap, udp

FRAMES = [ethernet(ipv4(udp(port, payload=bytes(port % 7 * 9)), 17)) for port in range(300)]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nanoseconds", [False, True])
@pytest.mark.parametrize("start", [0, NOW])
@pytest.mark.parametrize("piece", [None, 101, 9000])
def test_every_kind_of_pcap_reads_alike_in_pieces_of_any_size(order, nanoseconds, start, piece):
    found = read(pcap(FRAMES, order=order, nanoseconds=nanoseconds, start=start), "sport", "time", piece=piece)
    assert found == [(port, pytest.approx(start + port / 1000, abs=1e-6, rel=0)) for port in range(300)]


def test_a_capture_inside_a_payload_is_not_taken_for_records():
    carrier = ethernet(ipv4(udp(9999, payload=pcap(FRAMES[:12])), 17))
    assert read(pcap([*FRAMES, carrier, *FRAMES]), "sport") == [*range(300), 9999, *range(300)]


def test_records_are_found_across_a_jump_in_time():
    assert len(read(pcap(FRAMES) + pcap(FRAMES, start=NOW + 10**6)[24:], "time")) == 600


@pytest.mark.parametrize("lost", [1, 30, len(FRAMES[-1]) + 10])
def test_a_cut_off_capture_is_read_as_far_as_it_is_whole(lost, caplog):
    assert read(pcap(FRAMES)[:-lost], "sport") == list(range(299))
    assert "cut off" in caplog.text


def test_the_zeros_that_a_power_cut_leaves_are_no_damage(caplog):
    assert len(read(pcap(FRAMES) + bytes(5000), "sport", piece=4096)) == 300
    assert "cut off" in caplog.text


def test_a_capture_without_packets_is_sound(caplog):
    assert read(pcap([]), "time") == []
    assert not caplog.text


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        (struct.pack("<4I", NOW, 0, MAX_FRAME_BYTES + 1, 60), "the limit is 1,048,576"),
        (struct.pack("<4I", NOW, 2_000_000, 4, 4) + bytes(4), "no packet record"),
        (pcap(FRAMES[:1]), "a second pcap begins"),
    ],
    ids=["too large", "no record", "joined"],
)
def test_damage_is_placed_and_what_came_before_it_is_delivered(tail, cause):
    whole, count = pcap(FRAMES), 0
    with pytest.raises(InputError, match=f"input: damaged capture at byte {len(whole)}: .*{cause}"):
        for flows in batches(whole + tail):
            count += len(flows)
    assert count == 300


@pytest.mark.parametrize(
    ("content", "cause"),
    [(pcap([])[:10], "ends within its header"), (pcap(FRAMES, link=127), "link type 127 is not supported")],
    ids=["header", "link"],
)
def test_a_capture_that_cannot_be_used_says_why(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, "time")
