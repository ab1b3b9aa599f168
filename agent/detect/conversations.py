"""Follows flows, in bounded memory, far enough to tell who was answered."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.groups import Runs, changes, last_of_runs, previous, run_numbers
from burstwatch.agent.detect.keys import Keys, joined
from burstwatch.agent.detect.recall import Table
from burstwatch.agent.detect.signals import answered, completed, signals
from burstwatch.agent.flows import CONTINUED, PACKET, TWO_WAY, Flows

MAX_FLOWS = 32_768
IDLE_SECONDS = 180  # Longer than keep-alives and an exporter's usual active timeout.

# The low bits of a row's sort key hold its moment's rank in the block and its direction.
_LOW_BITS = np.uint64(16)
_ONE = np.uint64(1)


@dataclass(frozen=True, eq=False)
class Turns(Columns):
    """What one direction of a flow sent in one moment: its packets taken together, or one flow record."""

    record: Column  # The position of one of its records in the block.
    flow: Column
    moment: Column
    moment_rank: Column  # Among the block's moments.
    src_key: Column
    dst_key: Column
    first: Column  # Times.
    last: Column
    packets: Column  # As seen, before sampling is applied.
    bytes: Column
    back_packets: Column  # What the other direction sent in the same moment.
    shown: Column  # The signals of this turn alone,
    own: Column  # of its direction so far,
    back: Column  # and of the other direction so far.
    new: Column
    established: Column
    just_established: Column


class Conversations:
    """A flood of forged flows cannot push out the established ones: they are forgotten last."""

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._table = Table.empty()  # Bits: one direction's signals in the low byte, the other's in the high one.

    def follow(self, flows: Flows, moments: Column) -> Turns:
        """Reduce a block, of at least one record, to turns."""
        src_key, dst_key = self._keys.hosts(flows.src), self._keys.hosts(flows.dst)
        src_end, dst_end = joined(src_key, flows.sport), joined(dst_key, flows.dport)
        place = joined(src_end + dst_end, flows.proto) >> _LOW_BITS << _LOW_BITS
        place |= run_numbers(changes(moments)).astype(np.uint64) << _ONE | (src_end > dst_end)
        order = place.argsort()
        place = place[order]
        single = flows.traits[order] & PACKET == 0
        starts = np.flatnonzero(changes(place) | single | previous(single))

        turn = Runs(starts, len(order))

        def folded(how: np.ufunc, column: Column) -> Column:
            return turn.fold(how, column[order])

        record, place = turn.fold(np.minimum, order), place[starts]
        shown, replied = (folded(np.bitwise_or, bits) for bits in signals(flows))
        packets = folded(np.add, flows.packets)
        shift = (place & _ONE).astype(np.uint16) * np.uint16(8)
        flow, moment, traits = place >> _LOW_BITS, moments[record], flows.traits[record]

        # Both directions of a flow in one moment make a meeting, and share its state.
        meets = changes(place >> _ONE)
        meeting, heads = run_numbers(meets), np.flatnonzero(meets)
        meetings = Runs(heads, len(meets))
        bits = shown.astype(np.uint16) << shift | replied.astype(np.uint16) << (8 - shift)
        before, after = self._remember(flow[heads], moment[heads], meetings.fold(np.bitwise_or, bits))
        established = _established(after)
        return Turns(
            record=record,
            flow=flow,
            moment=moment,
            moment_rank=(place.astype(np.uint16) >> 1).astype(np.intp),
            src_key=src_key[record],
            dst_key=dst_key[record],
            first=folded(np.minimum, flows.time),
            last=folded(np.maximum, flows.time + flows.duration),
            packets=packets,
            bytes=folded(np.add, flows.bytes),
            back_packets=meetings.fold(np.add, packets)[meeting] - packets + flows.reply_packets[record],
            shown=shown,
            own=(after[meeting] >> shift).astype(np.uint8),
            back=(after[meeting] >> (8 - shift)).astype(np.uint8),
            new=(((before[meeting] >> shift).astype(np.uint8) == 0) | (traits & TWO_WAY != 0))
            & (traits & CONTINUED == 0),
            established=established[meeting],
            just_established=(established & ~_established(before))[meeting],
        )

    def trim(self, moment: int) -> None:
        """Bring the table back within its limit."""
        self._table = self._table.trimmed(moment - IDLE_SECONDS, MAX_FLOWS, _established(self._table.bits))

    def _remember(self, flow: Column, moment: Column, bits: Column) -> tuple[Column, Column]:
        """Each flow's state before and after each of its meetings, which come in order of flow and moment."""
        first = changes(flow)
        last_seen, before = previous(moment), np.zeros_like(bits)
        last_seen[first], before[first] = self._table.find(flow[first])
        idle = moment - last_seen > IDLE_SECONDS
        before[idle] = 0
        anew = first | idle
        after = _running_union(bits | before, anew)
        last = last_of_runs(first)
        self._table = self._table.updated(Table(flow[last], moment[last], after[last]))
        return np.where(anew, before, previous(after)), after


def _established(state: Column) -> Column:
    one, other = state.astype(np.uint8), (state >> 8).astype(np.uint8)
    found: Column = answered(one, other) | completed(one, other) | completed(other, one)
    return found


def _running_union(bits: Column, anew: Column) -> Column:
    """The union of the bits so far, starting over wherever `anew` is set. Each pass doubles the reach."""
    run, reach = run_numbers(anew), 1
    while (same := run[reach:] == run[:-reach]).any():
        bits[reach:] |= bits[:-reach] * same
        reach *= 2
    return bits
