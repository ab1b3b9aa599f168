"""The [sources] section of the settings."""

from dataclasses import dataclass
from pathlib import Path

from burstwatch.config.schema import Network

MAX_INTERFACES = 128  # A jump in the kernel's packet filter reaches at most 255 instructions.
MAX_SAMPLING = 1 << 24

_KINDS = ("interfaces", "netflow", "conntrack", "follow")


@dataclass(frozen=True)
class SourceSettings:
    """Where live flows come from. With nothing set, the WAN and LAN interfaces are watched."""

    interfaces: tuple[str, ...] = ()
    netflow: str | None = None  # HOST:PORT on which to collect NetFlow, IPFIX and sFlow.
    exporters: tuple[Network, ...] = ()  # Who may send there. Empty: this host, its networks and the private ranges.
    sampling: int = 1  # N of 1-in-N, for exporters that never say.
    conntrack: bool = False
    follow: Path | None = None

    def __post_init__(self) -> None:
        chosen = [key for key in _KINDS if getattr(self, key)]
        if len(chosen) > 1:
            raise ValueError(f"{chosen[0]} and {chosen[1]} are both set, which would count traffic twice: keep one")
        if len(self.interfaces) > MAX_INTERFACES:
            raise ValueError(f"interfaces may name at most {MAX_INTERFACES}")
        if not 1 <= self.sampling <= MAX_SAMPLING:
            raise ValueError(f"sampling must be between 1 and {MAX_SAMPLING}, not {self.sampling}")
        if self.netflow is not None:
            split_endpoint(self.netflow)

    @property
    def kind(self) -> str:
        """The key that names the source."""
        return next((key for key in _KINDS if getattr(self, key)), "interfaces")


def split_endpoint(text: str) -> tuple[str, int]:
    """Read HOST:PORT, [IPV6]:PORT, :PORT or PORT. An empty host stands for every address."""
    host, _, port = text.strip().rpartition(":")
    bare_ipv6 = ":" in host and not host.startswith("[")
    if bare_ipv6 or not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
        raise ValueError(f"netflow must be HOST:PORT, like 0.0.0.0:2055 or [::]:2055, not {text!r}")
    return host.strip("[]"), int(port)
