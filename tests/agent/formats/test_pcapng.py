import struct

import pytest

from burstwatch.agent.formats.pcapng import MAX_BLOCK_BYTES, MAX_INTERFACES
from burstwatch.config.errors import InputError
from tests.agent.formats.parsing import batches, read
from tests.captures import NOW, block, ethernet, interface, ipv4, option, packet_block, pcapng, section, udp

FRAME = ethernet(ipv4())
FRAMES = [ethernet(ipv4(udp(port, payload=b"\x06\0\0\0" * (port % 5)), 17)) for port in range(200)]


@pytest.mark.parametrize("piece", [None, 53, 5000])
def test_each_section_has_its_own_byte_order(piece):
    content = pcapng(FRAMES, "<") + pcapng(FRAMES, ">") + pcapng(FRAMES, ">") + pcapng(FRAMES, "<")
    assert read(content, "sport", piece=piece) == list(range(200)) * 4


def test_each_interface_has_its_own_link_type_resolution_and_offset():
    content = b"".join(
        [
            section(),
            interface(1, option(2, b"eth0x") + option(9, b"\x09")),
            packet_block(FRAME, NOW * 10**9 + 250_000_000),
            interface(101, option(9, b"\x8a") + option(14, struct.pack("<q", -100))),
            packet_block(ipv4(), NOW * 1024 + 512, on=1),
            packet_block(FRAME, NOW * 10**9),
        ]
    )
    assert read(content, "time", "dport") == [(NOW + 0.25, 80), (NOW - 99.5, 80), (NOW, 80)]


def test_other_blocks_and_options_are_passed_over():
    others = block(4, bytes(4)) + block(5, bytes(12)) + block(0xBAD, b"custom") + block(0x7777, b"")
    content = section(version=(1, 2)) + others + interface() + packet_block(FRAME, options=option(1, b"note")) + others
    assert read(content, "bytes") == [40]


def test_a_simple_packet_is_cut_to_the_snap_length_and_takes_the_time_before_it(caplog):
    simple = block(3, struct.pack("<I", len(FRAME)) + FRAME[:38])
    content = section() + interface(snap_length=38) + packet_block(FRAME[:38]) + simple
    assert read(content, "time", "dport", "bytes") == [(NOW, 80, 40)] * 2
    assert "1 packets have no time" in caplog.text


def test_the_obsolete_packet_block_has_a_short_interface_number():
    old = block(2, struct.pack("<HH4I", 1, 7, 0, 5 * 10**6, 40, 40) + ipv4())
    assert read(section() + interface() + interface(101) + old, "time", "dport") == [(5, 80)]


def test_an_interface_of_an_unknown_link_type_is_left_out_with_a_warning(caplog):
    content = section() + interface() + interface(127) + packet_block(FRAME) + packet_block(FRAME, on=1)
    assert len(read(content, "time")) == 1
    assert "left out 1 of 2 frames: link type 127" in caplog.text


def test_a_cut_off_capture_is_read_as_far_as_it_is_whole(caplog):
    assert len(read(pcapng(FRAMES)[:-2], "time")) == 199
    assert "cut off" in caplog.text


DAMAGE = {
    "was not described": packet_block(FRAME, on=1),
    "longer than its block": block(6, struct.pack("<5I", 0, 0, 0, 60, 60) + bytes(20)),
    "time is impossible": packet_block(FRAME, 2**63),
    "two lengths do not fit": packet_block(FRAME)[:-4] + bytes(4),
    "the limit is 16,777,216": struct.pack("<3I", 6, MAX_BLOCK_BYTES + 4, 0),
    "unknown pcapng version": section(version=(1, 1)),
    "more than 4,096 interfaces": interface() * MAX_INTERFACES,
    "names an interface": section() + packet_block(FRAME),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_is_named_and_what_came_before_it_is_delivered(cause):
    count = 0
    with pytest.raises(InputError, match=rf"damaged capture at byte \d+: .*{cause}"):
        for flows in batches(pcapng(FRAMES) + DAMAGE[cause]):
            count += len(flows)
    assert count == 200
