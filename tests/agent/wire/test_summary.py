import contextlib
import ipaddress
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.addresses import pack
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.summary import (
    CELLS,
    MAX_COUNT,
    MAX_SUMMARY_BYTES,
    MAX_TARGETS,
    Summary,
    Target,
    decode_summary,
    encode_summary,
)

HEADER_BYTES = 34
TARGETS = (
    Target(ipaddress.ip_address("10.0.0.1"), 70000, 2, 80, 6, True),
    Target(ipaddress.ip_address("2001:db8::1"), 0, 5),
)
FROZEN = (
    "425701010000000900000000684ee180000000000000007b00000000000011d702030206005000011170000000020a0000010100000000"
    "0000000000000520010db8000000000000000000000001480dedc13101c0300004a1cbd4394ee37faa9007aa170030e5b5ed05b3beea06"
    "004cb96dbbc1b4130030e5b4ed04bb7e5715018e"
)


def sample():
    counters = np.zeros(CELLS, np.int64)
    counters[[3, 2048, 2304, 3071]] = 70000, 70000, 70000, 7
    return Summary(start=1_750_000_000, seed_id=9, packets=123, bytes=4567, counters=counters, targets=TARGETS)


@pytest.mark.parametrize("payload", [bytes.fromhex(FROZEN), encode_summary(sample())], ids=["version 1", "today's"])
def test_a_summary_reads_back(payload):
    read = decode_summary(payload)
    assert (read.start, read.seed_id, read.packets, read.bytes, read.two_way) == (1_750_000_000, 9, 123, 4567, True)
    assert read.targets == TARGETS and read.unanswered == 70000
    assert (read.counters == sample().counters).all()


def test_a_fleets_hashes_never_change_since_releases_must_add_up():
    buckets, addresses = Buckets(42), pack(["192.0.2.1", "2001:db8::1"])
    assert buckets.seed_id == 2729809210
    assert buckets.in_graph(addresses).tolist() == [28, 9]
    assert buckets.as_target(addresses).tolist() == [[41, 93], [197, 182]]


def test_the_worst_summary_is_within_the_limit():
    counters = np.random.default_rng(0).integers(0, MAX_COUNT + 1, CELLS)
    payload = encode_summary(Summary(start=0, seed_id=0, counters=counters, targets=TARGETS[1:] * 100))
    assert len(payload) <= MAX_SUMMARY_BYTES
    assert (decode_summary(payload).counters == counters).all() and len(decode_summary(payload).targets) == MAX_TARGETS


def test_counters_that_unpack_to_megabytes_are_refused_unread():
    payload = encode_summary(Summary(start=0, seed_id=0))[:HEADER_BYTES] + zlib.compress(bytes(10_000_000), 9)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="wrong size"):
            decode_summary(payload)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_a_newer_version_and_a_long_payload_are_refused():
    with pytest.raises(ValueError, match="version 1"):
        decode_summary(b"BW\x02" + encode_summary(sample())[3:])
    with pytest.raises(ValueError, match="the limit is"):
        decode_summary(bytes(MAX_SUMMARY_BYTES + 1))


def test_every_cut_is_refused():
    payload = encode_summary(sample())
    for length in range(len(payload)):
        with pytest.raises(ValueError):
            decode_summary(payload[:length])


@given(st.dictionaries(st.integers(0, 100), st.integers(0, 255), max_size=4))
def test_damage_is_a_value_error_or_a_sound_summary(changes):
    payload = bytearray(encode_summary(sample()))
    for place, value in changes.items():
        payload[place] = value
    with contextlib.suppress(ValueError):
        assert decode_summary(bytes(payload)).counters.shape == (CELLS,)
