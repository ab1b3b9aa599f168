"""Numbers, times and incidents as the pages say them."""

from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import TITLES, duration

_LARGEST = 1e15  # That has a suffix.

DIRECTIONS = {
    "inbound": "From outside, against a host at this site.",
    "outbound": "From inside, against a host elsewhere. A device here may be compromised.",
    "internal": "Between hosts at this site.",
    "transit": "Passing through, with neither end at this site.",
}


def short(number: float) -> str:
    """Three digits at most, as in 12.3k."""
    if not -_LARGEST < number < _LARGEST:
        return f"{number:.3g}"
    number = float(f"{number:.3g}")
    for suffix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if number >= size:
            return f"{number / size:g}{suffix}"
    return f"{round(number, 2):g}"


def counted(number: int, noun: str) -> str:
    """As in "1 gateway" and "2,000 gateways"."""
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def lasting(seconds: float) -> str:
    """A span between two clocks, which may disagree."""
    return duration(round(seconds)) if seconds >= 1 else "under 1 s"


def ago(seconds: float) -> str:
    """How long since."""
    return f"{lasting(seconds)} ago" if seconds >= 1 else "just now"


def size(octets: float) -> str:
    """Of a file or a process."""
    return f"{octets / 1e6:,.1f} MB" if octets >= 1e6 else f"{octets / 1e3:,.0f} kB"


def title(incident: Incident) -> str:
    """What, and against whom."""
    return f"{TITLES[incident.kind]} {'of' if incident.kind == 'scan' else 'on'} {incident.target}"


def service(incident: Incident) -> str:
    """The protocol and the port, as far as one dominates."""
    return " ".join(filter(None, ((incident.protocol or "").upper(), f"port {incident.port}" if incident.port else "")))


def campaign(role: str, address: str, gateways: int) -> str:
    """What a campaign's incidents have in common."""
    return f"Attacks {'on' if role == 'target' else 'from'} {address}, seen at {counted(gateways, 'gateway')}"
