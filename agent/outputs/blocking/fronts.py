"""Behind NAT, a packet that is dropped is never translated. So a blocked flood seems to turn on the gateway itself."""

import ipaddress
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.agent.addresses import unpack, within
from burstwatch.agent.detect.attempts import Attempts
from burstwatch.agent.outputs.blocking.block import Block
from burstwatch.agent.outputs.blocking.response import VECTOR
from burstwatch.agent.outputs.blocking.signature import Signature
from burstwatch.config.schema import Network

# Seconds after a block is made in which its public side shows, and after it is lifted in which that may still show.
SETTLING = 10


@dataclass
class _Front:
    block: Block  # With the public address and port, once they are learnt.
    learn_until: float
    keep_until: float


class Fronts:
    """The public address and port of each blocked flood: those at which its kind of packet first piles up."""

    def __init__(self) -> None:
        self._fronts: dict[str, _Front] = {}
        self._own: Sequence[Network] = ()
        self._now = 0.0

    def follow(self, blocks: Iterable[Block], own: Sequence[Network], now: float) -> None:
        """Learn which blocks are in force, and the gateway's addresses."""
        self._own, self._now = own, now
        for block in blocks:
            hidden = all(target.is_private and target not in own for target in block.targets)
            if block.action == "ban":
                self._fronts[block.name] = _Front(block, -np.inf, now + SETTLING)
            elif block.action == "limit" and hidden:
                self._fronts.setdefault(block.name, _Front(block, now + SETTLING, 0)).keep_until = now + SETTLING
        self._fronts = {name: front for name, front in self._fronts.items() if front.keep_until >= now}

    def explain(self, rows: Attempts) -> bool:
        """Whether a burst on the gateway is no more than what is being dropped."""
        if not self._fronts or not within(rows.dst, self._own).all():
            return False
        total = rows.weight.sum()
        # What is known goes first, so that a new block does not take an old one's flood for its own.
        for front in sorted(self._fronts.values(), key=lambda front: front.learn_until >= self._now):
            if front.learn_until >= self._now:
                self._learn(front, rows)
            rows = rows[~front.block.covers(rows)]
        return bool(rows.weight.sum() < min(VECTOR, total / 2))

    def _learn(self, front: _Front, rows: Attempts) -> None:
        assert front.block.signature
        rows = rows[front.block.signature.any_port.covers(rows)]
        if rows.weight.sum() >= VECTOR:
            address = ipaddress.ip_network(unpack(rows.dst[rows.weight.argmax()]))
            if address.version == front.block.version:
                front.block = replace(front.block, targets=(address,), signature=Signature.of(rows))
                front.learn_until = -np.inf
