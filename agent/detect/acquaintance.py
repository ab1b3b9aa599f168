"""Remembers who converses with whom, and whether this feed shows answers at all."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.conversations import Turns
from burstwatch.agent.detect.groups import distinct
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
        internal, talks = src_local & dst_local, turns.established
        pairs, residents = joined(turns.src_key, turns.dst_key), talks & src_local
        proof = internal[talks] + np.where(answered(turns.own, turns.back)[talks], _TWO_WAY, _ONE_WAY)
        feed = distinct(turns.moment[talks] * _FEED_KEYS + proof)
        notes = Notes(
            np.concatenate(((feed % _FEED_KEYS).astype(np.uint64), pairs[talks], turns.src_key[residents])),
            np.concatenate((feed // _FEED_KEYS, turns.moment[talks], turns.moment[residents])),
        )

        def known(keys: Column, moments: Column) -> Column:
            found: Column = np.maximum(notes.last(keys, moments), self.table.find(keys)[0]) >= moments - MEMORY_SECONDS
            return found

        def known_if(asked: Column, keys: Column) -> Column:
            found = np.zeros(len(turns), bool)
            found[asked] = known(keys[asked], turns.moment[asked])
            return found

        moments = np.empty(turns.moment_rank.max() + 1, np.int64)
        moments[turns.moment_rank] = turns.moment
        # Shape (_FEED_KEYS, moments).
        shown = known(np.arange(_FEED_KEYS, dtype=np.uint64).repeat(len(moments)), np.tile(moments, _FEED_KEYS))
        shown = shown.reshape(_FEED_KEYS, -1)
        # A feed that shows both sides of the uplink shows both sides of whatever else it sees.
        two_way = shown[_TWO_WAY : _TWO_WAY + 2] | shown[_TWO_WAY]
        one_way = shown[_ONE_WAY : _ONE_WAY + 2] & ~two_way
        cell = turns.moment_rank + internal * len(moments)
        standing = Standing(
            acquainted=talks | known_if(~talks, pairs),
            resident=known_if(~talks & src_local, turns.src_key),
            two_way=two_way.take(cell),
            one_way=one_way.take(cell),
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
