"""Narrow exceptions for traffic that the operator has called normal."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.keys import NEAR
from burstwatch.agent.detect.ports import LESSER_REFLECTORS
from burstwatch.agent.incident import Incident, Kind
from burstwatch.config.schema import parse_network

MAX_EXEMPTIONS = 256
HEADROOM = 2  # The ceiling, as a multiple of the incident's peak: the same job is never quite the same size.
_WIDEST_NETWORK = 8  # A prefix length. Sources that share less are simply from anywhere.


@dataclass(frozen=True)
class Exemption:
    """Traffic is exempt only if it matches in every field, and only in ticks when it stays under the ceiling."""

    id: str  # That of the incident.
    target: str
    kind: Kind
    port: int | None
    sources: tuple[str, ...]
    ceiling_pps: float

    @classmethod
    def of(cls, incident: Incident) -> Self:
        """An incident lists only its heaviest sources. If it had more, the network around those stands for them."""
        sources = incident.sources
        if incident.source_count > len(sources) >= 5:
            around = spans.text(spans.covering(spans.around(spans.parse(name)[0], NEAR) for name in sources))
            network = parse_network(around)
            sources = (around if network.prefixlen >= _WIDEST_NETWORK else str(network.supernet(new_prefix=0)),)
        return cls(incident.id, incident.target, incident.kind, incident.port, sources, HEADROOM * incident.pps)

    def describe(self) -> str:
        """One line for the operator."""
        port = f" port {self.port}" if self.port else ""
        sources = ", ".join(self.sources)
        return f"{self.kind} on {self.target}{port} from {sources}, up to {self.ceiling_pps:,.0f} packets/s"

    def covers(self, rows: a.Attempts) -> Column:
        """Which of one tick's rows are exempt."""
        match = within(rows.dst, [parse_network(self.target)])
        if match.any():
            match &= within(rows.src, map(parse_network, self.sources))
            fragments = rows.form == a.FRAGMENT_FORM
            if self.port:
                match &= (rows.dport == self.port) | fragments
            if self.kind == "scan":
                match &= rows.marked(a.PROBE)
            else:
                lesser = (rows.form == a.UDP_FORM) & np.isin(rows.sport, list(LESSER_REFLECTORS))
                match &= (rows.form == a.KINDS.index(self.kind)) | fragments | (lesser & (self.kind == "amplification"))
        covered: Column = match & (rows.packets[match].sum() <= self.ceiling_pps)
        return covered


def exempt(rows: a.Attempts, exemptions: Iterable[Exemption]) -> Column:
    """Which of one tick's rows any exemption covers."""
    covered = np.zeros(len(rows), bool)
    for exemption in exemptions:
        covered |= exemption.covers(rows)
    return covered
