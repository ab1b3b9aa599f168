"""One thing that is done about one incident."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.attempts import Attempts
from burstwatch.agent.outputs.blocking.signature import Signature
from burstwatch.config.schema import Network

_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class Block:
    """A `ban` drops all from its sources, `contain` their flood alone, and `limit` what exceeds a rate."""

    name: str  # Of its objects in the table. It stays the same as addresses are added.
    incident: str
    action: Literal["ban", "contain", "limit"]
    version: int  # Of IP.
    sources: tuple[Network, ...] = ()  # Empty for any.
    targets: tuple[Network, ...] = ()
    signature: Signature | None = None
    rate: int = 0  # Packets a second.
    spares_inside: bool = False  # The flood comes from outside, so the hosts behind the gateway are not limited.

    def covers(self, rows: Attempts) -> Column:
        """Which rows match its addresses and its signature."""
        found = self.signature.covers(rows) if self.signature else np.ones(len(rows), bool)
        for networks, column in ((self.sources, rows.src), (self.targets, rows.dst)):
            if networks:
                found &= within(column, networks)
        return found

    def __str__(self) -> str:
        if self.action == "ban":
            return f"ban {_listed(self.sources)}"
        if self.action == "contain":
            return f"contain {_listed(self.sources)}: drop its {self.signature} on {_listed(self.targets)}"
        return f"limit {self.signature} on {_listed(self.targets)} to {self.rate:,} a second"


def shown(network: Network) -> str:
    """An address, or a CIDR."""
    return str(network.network_address if network.num_addresses == 1 else network)


def _listed(networks: Sequence[Network]) -> str:
    more = len(networks) - _NAMED
    return ", ".join(map(shown, networks[:_NAMED])) + f" and {more} more" * (more > 0)
