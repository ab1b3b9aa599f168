"""A capture of NetFlow, IPFIX or sFlow datagrams, as the flows inside them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from burstwatch.agent.flows import FRAGMENT, UDP, Flows
from burstwatch.agent.formats.address_text import format_addresses
from burstwatch.agent.formats.flow_export import Datagram, FlowExport, is_flow_export
from burstwatch.agent.formats.frames import Packets
from burstwatch.config.errors import InputError

_UDP_HEADER_BYTES = 8
_MAX_UNFINISHED = 64  # Datagrams that wait for more of their fragments.
_MAX_FRAGMENTS = 64  # Of one datagram: the largest takes 54 on the narrowest IPv6 link.
_IPV6_FRAGMENT_HEADER = 44


@dataclass
class _Unfinished:
    """The fragments so far of one datagram, by their offsets."""

    time: float
    parts: dict[int, bytes] = field(default_factory=dict)

    def start(self) -> bytes:
        """As much as has come without a gap, from the UDP header on."""
        joined = b""
        while part := self.parts.get(len(joined)):
            joined += part
        return joined


class CapturedExports:
    """Takes a capture's packets. Whatever is no export datagram, on any port, is passed over."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._exports = FlowExport()
        self._unfinished: dict[tuple[str, bytes], _Unfinished] = {}
        self._any_datagram = False

    def decode(self, packets: Packets) -> Flows:
        """The flows that these packets complete."""
        return self._decode(self._udp(packets))

    def finish(self) -> Flows:
        """What can be read of the datagrams that lack a fragment."""
        flows = self._decode(self._release(key) for key in list(self._unfinished))
        self._exports.finish()
        if not self._any_datagram:
            raise InputError(f"{self._name}: there is no NetFlow, IPFIX or sFlow in this capture; leave out --format")
        return flows

    def _decode(self, found: Iterator[Datagram]) -> Flows:
        datagrams = [datagram for datagram in found if is_flow_export(datagram.payload)]
        self._any_datagram |= bool(datagrams)
        return self._exports.decode(datagrams)

    def _udp(self, packets: Packets) -> Iterator[Datagram]:
        rows, buffer = np.flatnonzero(packets.flows.proto == UDP), packets.frames.buffer
        flows = packets.flows[rows]
        columns = (
            flows.time,
            flows.traits & FRAGMENT,
            packets.network[rows],
            packets.transport[rows],
            packets.end[rows],
        )
        for sender, time, is_later, network, transport, end in zip(
            format_addresses(flows.src), *(column.tolist() for column in columns), strict=True
        ):
            body = buffer[transport:end].tobytes()
            fragment = _fragment(buffer[network:transport].tobytes()) if is_later or not _is_whole(body) else None
            if fragment is None:
                yield _datagram(sender, body, time)
                continue
            key = (sender, fragment[0])
            unfinished = self._unfinished.setdefault(key, _Unfinished(time))
            unfinished.parts[fragment[1]] = body
            if _is_whole(unfinished.start()) or len(unfinished.parts) >= _MAX_FRAGMENTS:
                yield self._release(key)
            elif len(self._unfinished) > _MAX_UNFINISHED:
                yield self._release(next(iter(self._unfinished)))

    def _release(self, key: tuple[str, bytes]) -> Datagram:
        """Stop waiting for a datagram, whole or not."""
        unfinished = self._unfinished.pop(key)
        return _datagram(key[0], unfinished.start(), unfinished.time)


def _datagram(sender: str, udp: bytes, time: float) -> Datagram:
    return Datagram(sender, udp[_UDP_HEADER_BYTES:], time, port=int.from_bytes(udp[:2]))


def _is_whole(udp: bytes) -> bool:
    return len(udp) >= max(int.from_bytes(udp[4:6]), _UDP_HEADER_BYTES)


def _fragment(headers: bytes) -> tuple[bytes, int] | None:
    """The datagram's id and this fragment's offset, from the IP headers of a packet that is a fragment."""
    if headers[0] >> 4 == 4:
        word = int.from_bytes(headers[6:8])
        return (headers[4:6], (word & 0x1FFF) * 8) if word & 0x3FFF else None
    return (headers[44:48], int.from_bytes(headers[42:44]) & 0xFFF8) if headers[6] == _IPV6_FRAGMENT_HEADER else None
