"""Incidents for people, and as lines of JSON."""

from collections.abc import Collection
from typing import TextIO

from burstwatch.agent.addon import Addon
from burstwatch.agent.console import printable
from burstwatch.agent.incident import Event, Incident, Kind, rfc3339

TITLES: dict[Kind, str] = {
    "syn_flood": "SYN flood",
    "ack_flood": "ACK flood",
    "udp_flood": "UDP flood",
    "icmp_flood": "ICMP flood",
    "amplification": "Amplification flood",
    "connection_flood": "Connection flood",
    "scan": "Scan",
    "anomaly": "Anomaly",
}
_SOURCES_SHOWN = 3


class JsonLines(Addon):
    """Writes every event as it happens."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def on_incident(self, incident: Incident) -> None:
        print(incident.to_json(), file=self._stream, flush=True)


class Report(Addon):
    """Writes a short paragraph for each of the chosen events."""

    def __init__(self, stream: TextIO, events: Collection[Event] = ("open", "close")) -> None:
        self._stream = stream
        self._events = events

    def on_incident(self, incident: Incident) -> None:
        if incident.event in self._events:
            print(describe(incident), end="\n\n", file=self._stream, flush=True)


def headline(incident: Incident) -> str:
    """What, and against whom."""
    service = " ".join(str(part) for part in (incident.protocol, incident.port and f"port {incident.port}") if part)
    title = f"{'Drill: ' if incident.drill else ''}{TITLES[incident.kind]}"
    where = f"{'of' if incident.kind == 'scan' else 'on'} {incident.target}"
    return printable(f"{title} {where}{f', {service}' if service else ''}")


def describe(incident: Incident) -> str:
    """What, against whom, from whom, when, how big, and why."""
    lasted = "still going on" if incident.end is None else f"for {duration(incident.end - incident.start)}"
    lines = {
        "when": f"{moment(incident.start)}, {lasted}",
        "from": _sources(incident),
        "to": ", ".join(incident.targets[:_SOURCES_SHOWN]) + " and others" * (len(incident.targets) > _SOURCES_SHOWN),
        "peak": f"{whole(incident.pps)} packets/s" + f", {bit_rate(incident.bps)}" * bool(incident.bps),
        "why": incident.reason,
    }
    first = f"{headline(incident)}  [{incident.severity}, {incident.direction}, id {printable(incident.id)}]"
    return "\n".join([first, *(f"  {label:<5} {printable(text)}" for label, text in lines.items() if text)])


def moment(seconds: float) -> str:
    """A time, to the second."""
    return f"{rfc3339(seconds)[:19].replace('T', ' ')} UTC"


def duration(seconds: float) -> str:
    """A span of time in the unit that suits it."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def whole(number: float) -> str:
    """With separators, and with a decimal only where it matters."""
    return f"{number:,.0f}" if number >= 10 else f"{round(number, 1):g}"


def bit_rate(bps: float) -> str:
    """Bits a second in the unit that suits them."""
    for unit, size in (("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3)):
        if bps >= size:
            return f"{bps / size:,.{1 if bps < 10 * size else 0}f} {unit}"
    return f"{bps:.0f} bit/s"


def _sources(incident: Incident) -> str:
    named = ", ".join(incident.sources[:_SOURCES_SHOWN])
    if incident.source_count <= min(len(incident.sources), _SOURCES_SHOWN):
        return named
    count = incident.source_count
    rounded = f"about {float(f'{count:.2g}'):,.0f}" if count > 250 else str(count)
    return f"{rounded} addresses" + f", among them {named}" * bool(named)
