"""What other sources would show of the same packets. Each view maps batches to batches, so views can be chained."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ACK, FIN, ICMP, ICMPV6, RST, TCP, TWO_WAY, Flows
from burstwatch.agent.simulate.packets import ECHO, ECHO_REPLY
from burstwatch.config.schema import Network

# Zeek's defaults, in seconds: for TCP that is closed or never opened, for open TCP, and for all else.
_LOG_CLOSED, _LOG_OPEN_TCP, _LOG_OTHER = 5.0, 300.0, 60.0
# Seconds that an exporter waits after a FIN or an RST.
_EXPORT_CLOSED = 2.0


def sampled(batches: Iterable[Flows], every: int, seed: int = 0) -> Iterator[Flows]:
    """One packet in `every`, at random, as sFlow takes them."""
    rng = np.random.default_rng(seed)
    for flows in batches:
        kept = flows[rng.random(len(flows)) < 1 / every]
        yield kept.replace(sampling=kept.sampling * np.uint32(every))


def one_direction(batches: Iterable[Flows], local: Iterable[Network], *, inbound: bool = True) -> Iterator[Flows]:
    """Only what enters the local networks from outside, or only what leaves them."""
    networks = tuple(local)
    for flows in batches:
        from_inside, to_inside = within(flows.src, networks), within(flows.dst, networks)
        yield flows[to_inside & ~from_inside if inbound else from_inside & ~to_inside]


def flow_records(batches: Iterable[Flows], active: float = 60, inactive: float = 15) -> Iterator[Flows]:
    """One-way records in the order in which a NetFlow exporter with these timeouts, in seconds, would send them."""

    def patience(tcp: Column, closed: Column, opened: Column) -> Column:
        return np.where(tcp & closed, min(_EXPORT_CLOSED, inactive), inactive)

    return _Meter(False, active, patience).read(batches)


def log_records(batches: Iterable[Flows]) -> Iterator[Flows]:
    """Two-way records, each written once its flow has ended, as in Zeek's conn.log. Fragments are not reassembled."""

    def patience(tcp: Column, closed: Column, opened: Column) -> Column:
        return np.where(tcp, np.where(opened & ~closed, _LOG_OPEN_TCP, _LOG_CLOSED), _LOG_OTHER)

    return _Meter(True, np.inf, patience).read(batches)


@dataclass(frozen=True)
class _Meter:
    """A flow cache. `patience` gives the silence that ends a record, from what the record has seen so far."""

    two_way: bool
    active: float
    patience: Callable[[Column, Column, Column], Column]

    def read(self, batches: Iterable[Flows]) -> Iterator[Flows]:
        cache, expiry, now = Flows.empty(), np.zeros(0), -np.inf
        for batch in batches:
            falls = np.flatnonzero(np.diff(batch.time) < 0) + 1
            for packets in (batch[rows] for rows in np.split(np.arange(len(batch)), falls) if len(rows)):
                if packets.time[0] < now:  # The clock was set back, and the old records would never expire.
                    yield cache
                    cache = Flows.empty()
                records, expiry = self._merge(Flows.join([cache, packets]))
                now = packets.time[-1]
                due = int(np.searchsorted(expiry, now, side="right"))
                yield records[:due]
                cache = records[due:]
        yield cache

    def _merge(self, rows: Flows) -> tuple[Flows, Column]:
        """Sum cached records and packets into records, in the order of their expiry, which is returned with them."""
        keys = self._keys(rows)
        order = np.lexsort(keys)
        rows, keys = rows[order], keys[:, order]
        begins = np.concatenate([[True], (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
        while True:
            first = np.flatnonzero(begins)[np.cumsum(begins) - 1]
            back = (rows.src != rows.src[first]).any(axis=1) | (rows.sport != rows.sport[first])
            closed = _so_far((rows.flags | rows.reply_flags) & (FIN | RST) > 0, first) > 0
            opened = _so_far((rows.flags & ACK > 0) & ~back, first) > 0
            silence = self.patience(rows.proto == TCP, closed, opened)
            expiry = np.minimum(rows.time + rows.duration + silence, rows.time[first] + self.active)
            late = ~begins & (rows.time >= np.roll(expiry, 1))
            if not late.any():
                break
            begins |= late & (_so_far(late, first) == 1)
        starts = np.flatnonzero(begins)
        ends = np.append(starts[1:], len(rows)) - 1
        order = np.argsort(expiry[ends], kind="stable")
        return self._sum(rows, starts, ends, back)[order], expiry[ends][order]

    def _keys(self, rows: Flows) -> Column:
        """Shape (5, n). Both directions share a key if records are two-way, and so do an echo and its reply."""
        icmp = (rows.proto == ICMP) | (rows.proto == ICMPV6)
        message = np.where(icmp & ~(self.two_way & np.isin(rows.flags, ECHO + ECHO_REPLY)), rows.flags + 1.0, 0)
        near, far = np.vstack([rows.src.T, rows.sport]), np.vstack([rows.dst.T, rows.dport])
        if self.two_way:
            differing = (near != far).argmax(axis=0)[None]
            swap = np.take_along_axis(near > far, differing, axis=0)
            near, far = np.where(swap, far, near), np.where(swap, near, far)
        rest = ((message * 256 + rows.proto) * 65536 + near[2]) * 65536 + far[2]
        return np.vstack([near[:2], far[:2], rest.astype(np.uint64)])

    def _sum(self, rows: Flows, starts: Column, ends: Column, back: Column) -> Flows:
        records = rows[starts]
        sums = {}
        for name, combine in (("packets", np.add), ("bytes", np.add), ("flags", np.bitwise_or)):
            own, reply = getattr(rows, name), getattr(rows, "reply_" + name)
            sums[name] = combine.reduceat(own * ~back, starts).astype(own.dtype)
            sums["reply_" + name] = combine.reduceat(np.where(back, own, reply), starts).astype(own.dtype)
        return records.replace(
            duration=(rows.time + rows.duration)[ends] - records.time,
            traits=np.full(len(starts), TWO_WAY * self.two_way, np.uint8),
            **sums,
        )


def _so_far(marks: Column, first: Column) -> Column:
    """How many rows are marked from each row's `first` up to itself."""
    running = np.cumsum(marks)
    count: Column = running - (running - marks)[first]
    return count
