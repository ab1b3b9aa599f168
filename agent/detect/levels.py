"""How large and how surprising a burst must be. Sensitivity scales all of these together."""

from dataclasses import dataclass
from typing import Self

from burstwatch.config.detect import Sensitivity

# Packets or records that we must have seen ourselves, however many they stand for. Doubtful flows need more than a
# speed test opens.
FEWEST_SAMPLES, FEWEST_DOUBTFUL = 8, 60

_FACTORS: dict[Sensitivity, float] = {"low": 4.0, "normal": 1.0, "high": 0.5}


@dataclass(frozen=True)
class Levels:
    """Rates are attempts a second."""

    # Unanswered, on one host. The smallest real flood that we know makes 200; a small network's noise, about 20.
    floor: float = 100
    # Unanswered, on a /24 or /64, and on a /16 or /48: these add up the noise of many hosts.
    near_floor: float = 150
    wide_floor: float = 300
    # Unanswered, on a scattered group of hosts; and the least that makes a host one of the group.
    group_floor: float = 300
    member_floor: float = 10
    # Answered: connections from local hosts, and datagrams. A page load opens 150, and makes several look-ups for each.
    connection_floor: float = 200
    lookup_floor: float = 500
    # Unanswered, and so far above any noise that one tick is proof enough.
    overwhelming: float = 800
    # MIDAS-F's chi-squared score: 20 standard deviations, since real traffic is far burstier than Poisson's.
    surprise: float = 400
    # nmap reaches about 1,000 probes a second. Several times that is a flood, whatever ports it walks through.
    fastest_scan: float = 4000

    @classmethod
    def of(cls, sensitivity: Sensitivity) -> Self:
        """The levels for a setting."""
        return cls(**{name: level * _FACTORS[sensitivity] for name, level in vars(cls()).items()})
