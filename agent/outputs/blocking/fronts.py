"""Behind NAT, a packet that is dropped is never translated. So a blocked flood seems to turn on the gateway itself."""

import ipaddress
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from burstwatch.agent.addresses import is_ipv4, unpack, within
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
    learn_until: float  # Till then on any port, since a forward may change it. Later only on the flood's own.
    keep_until: float
    learnt: bool = False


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
                self._fronts[block.name] = _Front(block, now, now + SETTLING, learnt=True)
            elif block.action == "limit" and hidden:
                self._fronts.setdefault(block.name, _Front(block, now + SETTLING, 0)).keep_until = now + SETTLING
        self._fronts = {name: front for name, front in self._fronts.items() if front.keep_until >= now}

    def unexplained(self, rows: Attempts, *, new: bool) -> Attempts:
        """A burst without what is only a blocked flood's public side. A `new` one belongs to no incident yet."""
        if self._fronts and within(rows.dst, self._own).all():
            # What is known goes first, so that a new block does not take an old one's flood for its own.
            for front in sorted(self._fronts.values(), key=lambda front: not front.learnt):
                if not front.learnt:
                    self._learn(front, rows, any_port=new and self._now <= front.learn_until)
                rows = rows[~front.block.covers(rows)]
        return rows

    def _learn(self, front: _Front, rows: Attempts, *, any_port: bool) -> None:
        signature = front.block.signature
        assert signature
        rows = rows[is_ipv4(rows.dst) == (front.block.version == 4)]
        for guess in (signature, signature.any_port) if any_port else (signature,):
            if (alike := rows[guess.covers(rows)]).weight.sum() >= VECTOR:
                address = ipaddress.ip_network(unpack(alike.dst[alike.weight.argmax()]))
                front.block = replace(front.block, targets=(address,), signature=Signature.of(alike))
                front.learnt = True
                return
