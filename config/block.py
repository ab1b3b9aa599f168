"""The [block] section of the settings."""

from dataclasses import dataclass
from typing import Literal

from burstwatch.config.schema import Network

MAX_ALLOWED = 1024
MAX_RATE = 1_000_000
# An entry is renewed when half of this is left, and the agent looks about once a second.
SHORTEST_EXPIRY, LONGEST_EXPIRY = 10, 86_400


@dataclass(frozen=True)
class BlockSettings:
    """Whether the agent acts on a flood through nftables, and whom it leaves alone."""

    mode: Literal["off", "dry-run", "on"] = "off"
    allow: tuple[Network, ...] = ()
    rate: int = 100  # Packets a second that a limit lets through, at the least.
    expire_seconds: int = 120  # How long an entry outlives an agent that has died.

    def __post_init__(self) -> None:
        if len(self.allow) > MAX_ALLOWED:
            raise ValueError(f"allow may list at most {MAX_ALLOWED} addresses and networks")
        if not 2 <= self.rate <= MAX_RATE:
            raise ValueError(f"rate must be between 2 and {MAX_RATE}, not {self.rate}")
        if not SHORTEST_EXPIRY <= self.expire_seconds <= LONGEST_EXPIRY:
            raise ValueError(
                f"expire_seconds must be between {SHORTEST_EXPIRY} and {LONGEST_EXPIRY}, not {self.expire_seconds}"
            )
