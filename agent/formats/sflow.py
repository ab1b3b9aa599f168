"""sFlow v5: flow samples, plain and expanded. A sample has no time of its own, so it takes its datagram's arrival."""

import struct
from collections.abc import Iterator

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ICMP, ICMPV6, NO_FLAGS, PACKET, TCP, Flows
from burstwatch.agent.formats.frames import HAS_PORTS, Frames, decode_frames
from burstwatch.agent.formats.gather import gather
from burstwatch.agent.formats.links import ETHERNET, RAW_IP
from burstwatch.config.sources import MAX_SAMPLING

VERSION = b"\x00\x00\x00\x05"

_AGENT_ADDRESS_BYTES = {0: 0, 1: 4, 2: 16}
_WORD = struct.Struct(">I")
_ITEM = struct.Struct(">II")  # Every sample and record begins with its format and its length.
# The sampling rate and the number of records, by the sample's format.
_FLOW_SAMPLES = {1: struct.Struct(">8xI16xI"), 3: struct.Struct(">12xI24xI")}
_RAW_HEADER = 1
_RAW = np.dtype([("protocol", ">u4"), ("frame_length", ">u4"), ("stripped", ">u4"), ("captured", ">u4")])
_PPP_LINK = 9
_LINKS = {1: ETHERNET, 7: _PPP_LINK, 11: RAW_IP, 12: RAW_IP, 14: _PPP_LINK}  # By header protocol; 14 is PPP over SONET.
# What an agent sends in place of the raw header, by the record's format.
_SUMMARIES = {
    kind: np.dtype(
        [("length", ">u4"), ("proto", ">u4"), ("src", *address), ("dst", *address)]
        + [(name, ">u4") for name in ("sport", "dport", "flags")]
    )
    for kind, address in ((3, (">u4",)), (4, ("u1", 16)))
}
_SHORTEST = {_RAW_HEADER: _RAW.itemsize} | {kind: layout.itemsize for kind, layout in _SUMMARIES.items()}


class Samples:
    """Finds the samples in a batch of datagrams, and then decodes them all at once."""

    def __init__(self, unstated_sampling: int) -> None:
        self._unstated = unstated_sampling
        self._buffer = bytearray()
        # By the record's format: where it starts and ends, the sampling rate, the time, and the turn.
        self._found: dict[int, list[tuple[int, int, int, float, float]]] = {}

    def add(self, payload: bytes, time: float, turn: int) -> None:
        """Take a datagram. Raises ValueError or struct.error where it is damaged, keeping the samples before that."""
        base = len(self._buffer)
        self._buffer += payload
        _, address_kind = _ITEM.unpack_from(payload)
        if address_kind not in _AGENT_ADDRESS_BYTES:
            raise ValueError("its sFlow agent address is of no known kind")
        place = _ITEM.size + _AGENT_ADDRESS_BYTES[address_kind] + 12  # Sub-agent, sequence number, uptime.
        (count,) = _WORD.unpack_from(payload, place)
        unknown = 0
        for kind, start, end in _items(payload, place + _WORD.size, len(payload), count):
            if (head := _FLOW_SAMPLES.get(kind)) is None:
                continue
            rate, records = head.unpack_from(payload, start)
            usable = [
                record
                for record in _items(payload, start + head.size, end, records)
                if record[2] - record[1] >= _SHORTEST.get(record[0], len(payload))
            ]
            known = [each for each in usable if _is_readable(payload, *each[:2])]
            unknown += bool(usable and not known)
            if known:
                form, first, last = min(known)  # The raw header, if there is one.
                sampling = min(rate or self._unstated, MAX_SAMPLING)
                found = (base + first, base + last, sampling, time, turn + start / len(payload))
                self._found.setdefault(form, []).append(found)
        if unknown:
            raise ValueError("its samples are from a link that is not Ethernet, PPP or IP")

    def decode(self) -> list[tuple[Flows, Column]]:
        """Batches of sampled packets, with each packet's turn."""
        buffer, batches = np.frombuffer(self._buffer, np.uint8), []
        for form, found in self._found.items():
            start, end, sampling, time, turn = np.array(found).T
            if form == _RAW_HEADER:
                flows, rows = _from_headers(buffer, start.astype(np.intp), end.astype(np.intp), time)
            else:
                flows = _from_summaries(gather(buffer, start.astype(np.intp), _SUMMARIES[form]), time)
                rows = np.arange(len(found))
            batches.append((flows.replace(sampling=sampling[rows].astype(np.uint32)), turn[rows]))
        return batches


def _is_readable(payload: bytes, form: int, start: int) -> bool:
    return form != _RAW_HEADER or _WORD.unpack_from(payload, start)[0] in _LINKS


def _items(payload: bytes, place: int, end: int, count: int) -> Iterator[tuple[int, int, int]]:
    for _ in range(count):
        kind, length = _ITEM.unpack_from(payload, place)
        start = place + _ITEM.size
        if start + length > end:
            raise ValueError("it is cut short")
        yield kind, start, start + length
        place = start + (length + 3 & ~3)


def _from_headers(buffer: Column, start: Column, end: Column, time: Column) -> tuple[Flows, Column]:
    raw = gather(buffer, start, _RAW)
    protocol, start = raw["protocol"], start + _RAW.itemsize
    link = np.select([protocol == known for known in _LINKS], list(_LINKS.values()))
    packets = decode_frames(
        Frames(buffer, start, np.minimum(raw["captured"], end - start), raw["frame_length"], time, link)
    )
    return packets.flows, packets.rows


def _from_summaries(summaries: Column, time: Column) -> Flows:
    read = addresses.from_ipv4 if summaries["src"].ndim == 1 else addresses.from_ipv6
    proto = summaries["proto"].astype(np.uint8)
    has_ports = HAS_PORTS.take(proto)
    return Flows.of(
        time,
        src=read(summaries["src"]),
        dst=read(summaries["dst"]),
        sport=summaries["sport"] * has_ports,
        dport=summaries["dport"] * has_ports,
        proto=proto,
        flags=summaries["flags"] * (proto == TCP),
        traits=PACKET | NO_FLAGS * ((proto == ICMP) | (proto == ICMPV6)),
        bytes=summaries["length"],
    )
