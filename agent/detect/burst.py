"""One tick's finding."""

from dataclasses import dataclass
from typing import Literal

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.spans import Span

Scope = Literal["host", "network", "group", "scan"]

MOST_MEMBERS = 64  # Hosts or networks that one burst names.


@dataclass(frozen=True, eq=False)
class Burst:
    """Attempts that were surprising and large enough, confirmed by their exact count."""

    scope: Scope
    members: list[Span]  # What is attacked. For a scan, the source.
    rows: Column  # Positions among the tick's attempts.
    rate: float  # Attempts a second.
    usual: float
    scores: dict[str, float]
    answered: bool = False
    overwhelming: bool = False
