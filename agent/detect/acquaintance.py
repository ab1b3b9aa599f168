"""Remembers who converses with whom, and whether this feed shows answers at all."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.conversations import Turns
from burstwatch.agent.detect.keys import joined
from burstwatch.agent.detect.recall import Notes, Table
from burstwatch.agent.detect.signals import answered

MAX_ACQUAINTANCES = 16_384
MEMORY_SECONDS = 3600

# What the feed has shown, noted beside the hosts. Traffic between local hosts has the next key: a mirror of one side of
# the uplink may well see both sides of that.
_TWO_WAY, _ONE_WAY = 0, 2
_FEED_KEYS = 4


@dataclass(frozen=True, eq=False)
class Standing(Columns):
    """What was known of each turn's hosts at its moment."""

    acquainted: Column  # The two have conversed.
    resident: Column  # The source is local and has conversed with anyone, so its address is not forged.
    two_way: Column  # The feed has shown both sides of a conversation.
    one_way: Column  # The feed has shown only halves of conversations that must have had another side.


class Acquaintance:
    """Only conversations are noted, so forged sources take no room."""

    def __init__(self) -> None:
        self.table = Table.empty()

    def meet(self, turns: Turns, src_local: Column, dst_local: Column) -> Standing:
        """Note the established turns, and look up the others."""
        internal = (src_local & dst_local).astype(np.uint64)
        talks = turns.established
        pairs = joined(turns.src_key, turns.dst_key)
        feed = internal[talks] + np.where(answered(turns.own, turns.back)[talks], _TWO_WAY, _ONE_WAY).astype(np.uint64)
        notes = Notes(
            np.concatenate((feed, pairs[talks], turns.src_key[talks & src_local])),
            np.concatenate((turns.moment[talks], turns.moment[talks], turns.moment[talks & src_local])),
        )

        def known(keys: Column, asked: Column) -> Column:
            found = np.zeros(len(turns), bool)
            keys, moments = keys[asked], turns.moment[asked]
            found[asked] = np.maximum(notes.last(keys, moments), self.table.find(keys)[0]) >= moments - MEMORY_SECONDS
            return found

        everyone = np.ones(len(turns), bool)
        two_way = known(internal + np.uint64(_TWO_WAY), everyone)
        # A feed that shows both sides of the uplink shows both sides of whatever else it sees.
        two_way |= known(np.full(len(turns), _TWO_WAY, np.uint64), ~two_way & (internal == 1))
        standing = Standing(
            acquainted=talks | known(pairs, ~talks),
            resident=known(turns.src_key, ~talks & src_local),
            two_way=two_way,
            one_way=known(internal + np.uint64(_ONE_WAY), ~two_way),
        )
        self.table = self.table.updated(notes.latest)
        return standing

    def sees_answers(self, moment: int) -> bool:
        """Whether the feed has lately shown both sides of any conversation."""
        seen, _ = self.table.find(np.array([_TWO_WAY, _TWO_WAY + 1], np.uint64))
        return bool(seen.max() >= moment - MEMORY_SECONDS)

    def trim(self, moment: int) -> None:
        """Bring the table back within its limit."""
        self.table = self.table.trimmed(moment - MEMORY_SECONDS, MAX_ACQUAINTANCES, self.table.key < _FEED_KEYS)
