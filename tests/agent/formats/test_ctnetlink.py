import contextlib
import errno
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from burstwatch.agent import addresses
from burstwatch.agent.formats import ctnetlink, netlink
from burstwatch.agent.formats.netlink import attribute
from tests.exporters import value

NESTED = 0x8000


def nest(kind, *parts):
    return attribute(kind | NESTED, b"".join(parts))


def direction(kind, src, dst, sport, dport):
    ends = nest(1, attribute(1, value(src, 4)), attribute(2, value(dst, 4)))
    return nest(
        kind, ends, nest(2, attribute(1, b"\x06"), attribute(2, value(sport, 2)), attribute(3, value(dport, 2)))
    )


# A connection to a forwarded port.
ENTRY = netlink.request(
    ctnetlink.NEW,
    netlink.ANY_FAMILY
    + direction(1, "11.0.0.1", "203.0.113.1", 5000, 8080)
    + direction(2, "192.168.1.5", "11.0.0.1", 80, 5000)
    + attribute(99, b"from a later kernel")
    + nest(9, attribute(1, value(3, 8)), attribute(2, value(180, 8)))
    + attribute(12, value(7, 4)),
)


def test_an_entry_names_the_host_behind_the_nat():
    entries, done = ctnetlink.read_entries(ENTRY + netlink.request(netlink.DONE, bytes(4)))
    assert [str(addresses.unpack(each[0])) for each in (entries.src, entries.dst)] == ["11.0.0.1", "192.168.1.5"]
    assert (entries.sport[0], entries.dport[0], entries.counters.tolist(), done) == (5000, 80, [[3, 180, 0, 0]], True)


def test_the_kernels_refusal_is_raised():
    with pytest.raises(PermissionError):
        ctnetlink.read_entries(netlink.request(netlink.ERROR, struct.pack("=i", -errno.EPERM)))


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 2, 3, 5, 16, 128, 255]))), st.integers(0, 20))
def test_no_damage_raises_anything_but_a_refusal(changes, cut):
    damaged = bytearray(ENTRY * 2)
    for place, octet in changes:
        damaged[place % len(damaged)] = octet
    with contextlib.suppress(OSError):
        entries, _ = ctnetlink.read_entries(bytes(damaged[: len(damaged) - cut]))
        yes, zeros = np.ones(len(entries), bool), np.zeros(len(entries))
        flows = ctnetlink.to_flows(entries, entries.counters, yes, ~yes, zeros, zeros)
        assert len(flows) <= 2 and (flows.packets >= 0).all() and (flows.bytes >= 0).all()
