"""The [detect] section of the settings."""

from dataclasses import dataclass
from typing import Literal

from burstwatch.config.schema import Network, parse_network

Sensitivity = Literal["low", "normal", "high"]
Detector = Literal["midas-f", "anograph", "anoedge-g", "anoedge-l", "mstream", "sess"]

PRIVATE_RANGES = tuple(
    map(parse_network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "169.254.0.0/16", "fc00::/7", "fe80::/10"))
)


@dataclass(frozen=True)
class DetectSettings:
    """What counts as local, how small a flood is worth an alarm, and whom to leave alone."""

    sensitivity: Sensitivity = "normal"
    local: tuple[Network, ...] = PRIVATE_RANGES
    allow_sources: tuple[Network, ...] = ()
    allow_targets: tuple[Network, ...] = ()
    scans: bool = True
    detectors: tuple[Detector, ...] = ("midas-f", "anograph", "mstream", "sess")
