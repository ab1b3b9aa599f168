"""Finds the IP header behind each kind of link header. Link types are those of tcpdump.org's list."""

from collections.abc import Callable
from functools import partial

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.gather import gather

ETHERNET, RAW_IP, COOKED, COOKED_V2 = 1, 101, 113, 276

MAX_TAGS = 8  # VLAN tags and MPLS labels on one frame. Carriers stack three or four.
_MAX_NFLOG_ATTRIBUTES = 32  # The kernel defines about twenty.

_IPV4, _IPV6, _PPPOE, _MPLS = 0x0800, 0x86DD, 0x8864, 0x8847
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100, 0x9200)
_LARGEST_802_3_LENGTH = 1500
_SNAP = 0xAAAA0300
_PPP_IPV4, _PPP_IPV6, _PPP_ADDRESS = 0x21, 0x57, 0xFF03
_IP_FAMILIES = (2, 10, 23, 24, 28, 30)  # AF_INET, then AF_INET6 as each system numbers it.
_NFLOG_PAYLOAD = 9

# Where each frame's IP header would start, and whether the link header says that there is one.
Found = tuple[Column, Column]


def find_ip(buffer: Column, start: Column, link: int | Column) -> Found:
    """Skip the link header of the frames at `start`. A link type that is not in LINKS carries no IP."""
    if not isinstance(link, np.ndarray):
        return LINKS.get(link, _unknown)(buffer, start)
    network, is_ip = start.copy(), np.zeros(len(start), bool)
    for kind in LINKS.keys() & set(link.tolist()):
        rows = np.flatnonzero(link == kind)
        network[rows], is_ip[rows] = LINKS[kind](buffer, start[rows])
    return network, is_ip


def _by_ethertype(buffer: Column, start: Column, *, type_at: int, size: int) -> Found:
    ethertype = gather(buffer, start + type_at, ">u2").astype(np.uint16)
    network = start + size
    for _ in range(MAX_TAGS):
        rows = np.flatnonzero((ethertype != _IPV4) & (ethertype != _IPV6) & (ethertype != 0))
        if not len(rows):
            break
        network[rows], ethertype[rows] = _unwrap(buffer, network[rows], ethertype[rows])
    return network, (ethertype == _IPV4) | (ethertype == _IPV6)


def _unwrap(buffer: Column, at: Column, ethertype: Column) -> tuple[Column, Column]:
    """Step over one tag. Gives the next offset and ethertype, which is 0 where no IP can follow."""
    words = gather(buffer, at, "V8").view(">u4").astype(np.uint32)
    first, last = words[0::2], words[1::2] & 0xFFFF
    vlan = _among(ethertype, _VLAN_TAGS)
    mpls = ethertype == _MPLS
    pppoe = (ethertype == _PPPOE) & _among(last, (_PPP_IPV4, _PPP_IPV6))
    snap = (ethertype <= _LARGEST_802_3_LENGTH) & (first == _SNAP)
    bottom_label = mpls & (first & 0x100 != 0)
    inner = np.where(vlan, first & 0xFFFF, 0)
    inner[snap] = last[snap]
    inner[mpls] = _MPLS
    inner[pppoe | bottom_label] = _IPV4  # The packet itself says which version it is.
    return at + np.where(vlan | mpls, 4, 8), inner


def _among(values: Column, few: tuple[int, ...]) -> Column:
    found: Column = np.logical_or.reduce([values == value for value in few])
    return found


def _raw(buffer: Column, start: Column) -> Found:
    return start, np.ones(len(start), bool)


def _unknown(buffer: Column, start: Column) -> Found:
    return start, np.zeros(len(start), bool)


def _loopback(buffer: Column, start: Column) -> Found:
    family = gather(buffer, start, "<u4")  # In the byte order of whichever host wrote it.
    return start + 4, _among(family, _IP_FAMILIES) | _among(family.byteswap(), _IP_FAMILIES)


def _ppp(buffer: Column, start: Column) -> Found:
    at = start + 2 * (gather(buffer, start, ">u2") == _PPP_ADDRESS)
    return at + 2, _among(gather(buffer, at, ">u2"), (_PPP_IPV4, _PPP_IPV6))


def _pppoe(buffer: Column, start: Column) -> Found:
    return _ppp(buffer, start + 6)


def _pflog(buffer: Column, start: Column) -> Found:
    size = gather(buffer, start, np.uint8).astype(np.intp)
    return start + (size + 3 & ~3), _among(gather(buffer, start + 1, np.uint8), _IP_FAMILIES)


def _nflog(buffer: Column, start: Column) -> Found:
    """The packet is one of a list of attributes, whose headers are in the writing host's byte order."""
    at, is_ip = start + 4, np.zeros(len(start), bool)
    rows = np.flatnonzero(_among(gather(buffer, start, np.uint8), _IP_FAMILIES))
    for _ in range(_MAX_NFLOG_ATTRIBUTES):
        if not len(rows):
            break
        header = gather(buffer, at[rows], "V4").view("<u2").reshape(-1, 2)  # Size, type.
        swapped = header[:, 1] & 0x3F == 0
        size, kind = np.where(swapped[:, None], header.byteswap(), header).astype(np.intp).T
        found = kind == _NFLOG_PAYLOAD
        at[rows] += np.where(found, 4, size + 3 & ~3)
        is_ip[rows] = found
        rows = rows[~found & (size >= 4)]
    return at, is_ip


LINKS: dict[int, Callable[[Column, Column], Found]] = {
    0: _loopback,
    ETHERNET: partial(_by_ethertype, type_at=12, size=14),
    9: _ppp,
    12: _raw,
    14: _raw,
    50: _ppp,
    51: _pppoe,
    RAW_IP: _raw,
    104: partial(_by_ethertype, type_at=2, size=4),  # Cisco HDLC.
    108: _loopback,
    COOKED: partial(_by_ethertype, type_at=14, size=16),
    117: _pflog,
    228: _raw,
    229: _raw,
    239: _nflog,
    COOKED_V2: partial(_by_ethertype, type_at=0, size=20),
}
