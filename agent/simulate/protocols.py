"""How calls turn into packets: handshakes, transfers, retries and refusals."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from burstwatch.agent.addresses import is_ipv4
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ACK, FIN, PSH, RST, SYN, TCP, UDP
from burstwatch.agent.simulate.packets import ECHO, ECHO_REPLY, UDP_HEADER, UNREACHABLE, Calls, Packets, repeat
from burstwatch.agent.simulate.traffic import Activity

# Bytes of TCP options: the segment size alone, timestamps alone, and all that a Linux SYN offers.
MSS_ONLY, TIMESTAMPS, SYN_OPTIONS = 4, 12, 20
# A full segment's payload, which fits an MTU of 1,500 over either IP version.
SEGMENT = 1428
# Seconds after a SYN at which Linux sends it again.
SYN_RETRIES = (1.0, 3.0, 7.0, 15.0)

_INITIAL_WINDOW = 10  # Segments (RFC 6928).
_TURNAROUND = 2e-5  # Seconds between two packets that a host sends back to back.


def segment(
    calls: Calls, time: Column, flags: ArrayLike, sent: ArrayLike, got: ArrayLike, size: ArrayLike = 0
) -> Packets:
    """A segment from each client, which has `sent` and `got` so many bytes since the handshake."""
    seq, ack = calls.client_seq + 1 + np.asarray(sent), calls.server_seq + 1 + np.asarray(got)
    return calls.send(time, TCP, flags=flags, seq=seq, ack=ack, payload=size, options=TIMESTAMPS)


def syn(calls: Calls, delay: float = 0, options: int = SYN_OPTIONS) -> Packets:
    """Each client's SYN."""
    return calls.send(calls.time + delay, TCP, flags=SYN, seq=calls.client_seq, options=options)


def syn_ack(calls: Calls, delay: float = 0, options: int = SYN_OPTIONS) -> Packets:
    """Each server's acceptance of a SYN."""
    time = calls.time + calls.server_trip + delay
    return calls.reverse().send(
        time, TCP, flags=SYN | ACK, seq=calls.server_seq, ack=calls.client_seq + 1, options=options
    )


def refusal(calls: Calls) -> Packets:
    """A closed TCP port's answer to each SYN."""
    return calls.reverse().send(calls.time + calls.server_trip, TCP, flags=RST | ACK, ack=calls.client_seq + 1)


def abort(calls: Calls) -> Packets:
    """Each client's answer to a SYN-ACK that it does not want."""
    return calls.send(calls.time + calls.server_trip + calls.client_trip, TCP, flags=RST, seq=calls.client_seq + 1)


def port_unreachable(calls: Calls) -> Packets:
    """A closed UDP port's answer to each datagram."""
    code = np.where(is_ipv4(calls.server), 3, 4)
    return calls.reverse().send_icmp(calls.time + calls.server_trip, UNREACHABLE, ack=code, payload=56)


def unheard(calls: Calls, retries: Sequence[float] = SYN_RETRIES) -> list[Packets]:
    """Connections to a host that is gone."""
    return [syn(calls, delay) for delay in (0, *retries)]


def connection(calls: Calls, request: ArrayLike, response: ArrayLike, idle: ArrayLike = 0) -> Iterator[Packets]:
    """Whole TCP connections: so many bytes each way, and a close after `idle` seconds."""
    up, down = (np.broadcast_to(np.asarray(size, np.int64), len(calls)) for size in (request, response))
    opened = calls.time + calls.server_trip + calls.client_trip
    yield from _handshake(calls)
    asked = opened + _TURNAROUND
    yield from _transfer(calls, asked, up, np.zeros_like(up))
    answered = asked + _sending_time(calls, _last_segment(up)) + calls.server_trip + _TURNAROUND
    yield from _transfer(calls.reverse(), answered, down, up)
    done = answered + _sending_time(calls, _last_segment(down)) + calls.client_trip + _TURNAROUND
    yield from _close(calls, done + np.asarray(idle), up, down)


def exchange(rng: Generator, calls: Calls, query: ArrayLike, answer: ArrayLike, loss: float = 0.01) -> list[Packets]:
    """One datagram each way, as in DNS and NTP. The share `loss` of the queries gets no answer."""
    answers = calls.reverse().send(calls.time + calls.server_trip, UDP, payload=answer)
    return [calls.send(calls.time, UDP, payload=query), answers[rng.random(len(calls)) >= loss]]


def quic(calls: Calls, response: Column) -> Iterator[Packets]:
    """Short QUIC connections: a handshake, a request, and `response` bytes with an ACK for every second packet."""
    ready = calls.time + calls.server_trip + calls.client_trip
    yield calls.send(calls.time, UDP, payload=1250)
    for flight in range(3):
        yield calls.reverse().send(calls.time + calls.server_trip + flight * _TURNAROUND, UDP, payload=1250)
    yield calls.send(ready, UDP, payload=480)
    rows, number = repeat(response // 1250 + 1)
    each = calls[rows]
    time = ready[rows] + each.server_trip + _sending_time(each, number)
    yield each.reverse().send(time, UDP, payload=1250)
    yield each.send(time + each.client_trip, UDP, payload=35)[number % 2 == 0]


def ping(calls: Calls, size: int = 56) -> list[Packets]:
    """An echo and its reply."""
    return [
        calls.send_icmp(calls.time, ECHO, seq=calls.client_seq, payload=size),
        calls.reverse().send_icmp(calls.time + calls.server_trip, ECHO_REPLY, seq=calls.client_seq, payload=size),
    ]


def datagram(calls: Calls, size: Column) -> Packets:
    """A datagram of `size` bytes from each client, in fragments where it exceeds an MTU of 1,500."""
    whole = size + UDP_HEADER
    old = is_ipv4(calls.client)
    piece = np.where(old, 1480, 1448)
    cut = whole > np.where(old, 1480, 1460)
    rows, number = repeat(np.where(cut, -(-whole // piece), 1))
    each, offset = calls[rows], number * piece[rows]
    carried = np.where(cut[rows], np.minimum(whole[rows] - offset, piece[rows]), whole[rows])
    return each.send(
        each.time + number * _TURNAROUND,
        UDP,
        payload=carried - UDP_HEADER * (number == 0),
        seq=each.client_seq,
        offset=offset,
        whole=(whole * cut)[rows],
    )


def bulk(
    calls: Calls,
    seconds: float,
    pps: float,
    *,
    proto: int = TCP,
    upload: bool = False,
    size: int = SEGMENT,
    ack_every: int = 2,
    ack_size: int = 35,
) -> Activity:
    """Long transfers at `pps` data packets a second in all, of which the receiver acknowledges each `ack_every`-th.

    `ack_size` is the payload of an acknowledgement over UDP.
    """
    sender = calls if upload else calls.reverse()
    opened = calls.time + calls.server_trip + calls.client_trip
    begun = opened + calls.server_trip + _TURNAROUND
    rate = pps / len(calls)
    total = max(int(rate * seconds), 1)
    start, end = float(calls.time.min()), float(begun.max()) + seconds + 1

    def due(rows: Column, number: Column) -> Column:
        """Slow start holds the first packets back, and the rate then sways by a quarter."""
        steady = number / rate
        trip = calls.client_trip[rows] + calls.server_trip[rows]
        ramp = trip * np.log2(1 + np.minimum(number, rate * trip) / _INITIAL_WINDOW)
        time: Column = begun[rows] + steady + ramp + 0.1 * (1 + np.sin(2.5 * steady + rows))
        return time

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        if since == start:
            yield from _handshake(calls) if proto == TCP else exchange(rng, calls, 1200, 1200, loss=0)
        if since == start and proto == TCP:
            done = due(np.arange(len(calls)), np.full(len(calls), total)) + sender.server_trip
            yield from _close(sender, done, total * size, 0)
        first, last = (np.clip(np.ceil((edge - begun) * rate), 0, total).astype(np.int64) for edge in (since, until))
        rows, number = repeat(last - first)
        number = number + first[rows]
        each, time = sender[rows], due(rows, number)
        acked = number % ack_every == ack_every - 1
        receiver, heard = each[acked].reverse(), (time + each.server_trip)[acked]
        if proto == TCP:
            yield segment(each, time, np.where(number % 16 == 15, ACK | PSH, ACK), number * size, 0, size)
            yield segment(receiver, heard, ACK, 0, (number[acked] + 1) * size)
        else:
            yield each.send(time, UDP, payload=size)
            yield receiver.send(heard, UDP, payload=ack_size)

    return Activity(start, end, pps * (1 + 1 / ack_every), draw)


def _handshake(calls: Calls) -> list[Packets]:
    return [syn(calls), syn_ack(calls), segment(calls, calls.time + calls.server_trip + calls.client_trip, ACK, 0, 0)]


def _close(calls: Calls, time: Column, sent: Column | int, got: Column | int) -> list[Packets]:
    return [
        segment(calls, time, FIN | ACK, sent, got),
        segment(calls.reverse(), time + calls.server_trip, FIN | ACK, got, sent + 1),
        segment(calls, time + calls.server_trip + calls.client_trip, ACK, sent + 1, got + 1),
    ]


def _last_segment(size: Column) -> Column:
    number: Column = np.maximum(size - 1, 0) // SEGMENT
    return number


def _sending_time(calls: Calls, number: Column) -> Column:
    """When a transfer's packet leaves, from its first: slow start doubles the window with each round trip."""
    rounds = np.floor(np.log2(number / _INITIAL_WINDOW + 1))
    time: Column = rounds * (calls.client_trip + calls.server_trip) + number * 1e-4
    return time


def _transfer(calls: Calls, start: Column, size: Column, got: Column) -> list[Packets]:
    """`size` bytes from each client, and an ACK for every second segment and for the last."""
    rows, number = repeat(-(-size // SEGMENT))
    each, sent = calls[rows], number * SEGMENT
    carried = np.minimum(size[rows] - sent, SEGMENT)
    last = sent + carried == size[rows]
    time = start[rows] + _sending_time(each, number)
    acks = segment(each.reverse(), time + each.server_trip, ACK, got[rows], sent + carried)
    return [
        segment(each, time, np.where(last, ACK | PSH, ACK), sent, got[rows], carried),
        acks[last | (number % 2 == 1)],
    ]
