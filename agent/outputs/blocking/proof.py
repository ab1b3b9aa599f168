"""Which connections cannot have been forged.

Anyone can send a SYN and an ACK in another's name, and an onlooker who has no sequence numbers takes that for a
handshake. But a server sends data or a FIN only after an ACK with its own secret number, which only the address's
true holder has seen.
"""

import secrets
from collections import deque
from collections.abc import Sequence

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.groups import distinct, matches
from burstwatch.agent.detect.keys import Keys, joined
from burstwatch.agent.flows import FIN, NO_FLAGS, PSH, RST, TCP, TWO_WAY, Flows
from burstwatch.config.schema import Network

KEPT_BATCHES = 16  # Each has at most 32,768 rows.


class Proof:
    """Remembers the connections that some servers have lately taken part in."""

    def __init__(self) -> None:
        self._keys = Keys(secrets.randbits(64))
        self._served: deque[Column] = deque(maxlen=KEPT_BATCHES)

    def note(self, flows: Flows, servers: Sequence[Network], *, conntrack: bool) -> None:
        """Take a batch. The connection table gives no flags: its PSH says that the kernel has checked the handshake."""
        known = (flows.proto == TCP) & (flows.traits & NO_FLAGS == 0)
        whole = flows.traits & TWO_WAY != 0
        accepted = flows.flags & PSH != 0 if conntrack else _spoke(flows.reply_flags)
        out, back = flows[known & whole & accepted], flows[known & ~whole & _spoke(flows.flags)]
        out, back = out[within(out.dst, servers)], back[within(back.src, servers)]
        keys = [self._key(out.src, out.sport, out.dport), self._key(back.dst, back.dport, back.sport)]
        if len(out) or len(back):
            self._served.append(distinct(np.concatenate(keys)))

    def proves(self, rows: a.Attempts) -> Column:
        """Which rows opened a connection from their true address."""
        proven = np.zeros(len(rows), bool)
        if self._served:
            served = distinct(np.concatenate(self._served))
            proven[matches(self._key(rows.src, rows.sport, rows.dport), served)[0]] = True
        proven &= rows.form == a.CONNECTION_FORM
        return proven

    def forget(self) -> None:
        """Give the memory back."""
        self._served.clear()

    def _key(self, client: Column, client_port: Column, server_port: Column) -> Column:
        return joined(joined(self._keys.hosts(client), client_port), server_port)


def _spoke(flags: Column) -> Column:
    spoke: Column = (flags & (PSH | FIN) != 0) & (flags & RST == 0)
    return spoke
