"""What an incident has been made of so far, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.groups import Groups, distinct
from burstwatch.agent.detect.ports import LESSER_REFLECTORS
from burstwatch.agent.flows import ICMP, ICMPV6, TCP, UDP
from burstwatch.agent.incident import Kind

KEPT = 16  # The heaviest values kept of each field.
LOWEST_KEYS = 256  # Sources are counted exactly up to this many, and to within about 6% beyond.
DOMINANT = 0.6  # The share from which a port or protocol is named.
# Amplified replies come with several fragments each, so a small share of them explains the fragments.
_FRAGMENTS_A_REPLY = 50
_FEWEST_REFLECTORS = 10

_PROTOCOLS = {ICMP: "icmp", TCP: "tcp", UDP: "udp", 47: "gre", 50: "esp", ICMPV6: "icmpv6"}

Heaviest = list[tuple[int, float]]


@dataclass
class Tally:
    """Every field holds plain values, so that it can be saved as JSON."""

    sources: Heaviest = field(default_factory=list)
    targets: Heaviest = field(default_factory=list)
    ports: Heaviest = field(default_factory=list)
    source_ports: Heaviest = field(default_factory=list)
    protocols: Heaviest = field(default_factory=list)
    forms: list[float] = field(default_factory=lambda: [0.0] * (a.FRAGMENT_FORM + 1))
    lowest_sources: list[int] = field(default_factory=list)
    packets: float = 0
    bytes: float = 0

    def add(self, rows: a.Attempts) -> None:
        """Count rows that were not counted before."""
        self.sources = _heaviest(self.sources, rows.src_key, rows.src, rows.weight)
        self.targets = _heaviest(self.targets, rows.dst_key, rows.dst, rows.weight)
        self.protocols = _heaviest(self.protocols, rows.proto, rows.proto, rows.weight)
        whole = rows.weight * (rows.form != a.FRAGMENT_FORM)
        self.ports = _heaviest(self.ports, rows.dport, rows.dport, whole)
        self.source_ports = _heaviest(self.source_ports, rows.sport, rows.sport, whole)
        self.forms = (np.bincount(rows.form, rows.weight, len(self.forms)) + self.forms).tolist()
        keys = rows.src_key
        if len(self.lowest_sources) == LOWEST_KEYS:
            keys = keys[keys < np.uint64(self.lowest_sources[-1])]
        if len(keys):
            keys = np.concatenate((np.array(self.lowest_sources, np.uint64), keys))
            self.lowest_sources = distinct(keys)[:LOWEST_KEYS].tolist()
        self.packets += float(rows.packets.sum())
        self.bytes += float(rows.bytes.sum())

    @property
    def kind(self) -> Kind:
        """The kind of flood that most attempts belong to."""
        *forms, fragments = self.forms
        reflected = (
            forms[a.REFLECTED_FORM] * _FRAGMENTS_A_REPLY > fragments and forms[a.REFLECTED_FORM] > forms[a.UDP_FORM]
        )
        forms[a.REFLECTED_FORM if reflected else a.UDP_FORM] += fragments
        form = forms.index(max(forms))
        if form == a.UDP_FORM and self.source_port in LESSER_REFLECTORS and self.source_count >= _FEWEST_REFLECTORS:
            return "amplification"
        return a.KINDS[form]

    @property
    def source_count(self) -> int:
        """The keys are uniform, so the k-th lowest tells how many there are."""
        if len(self.lowest_sources) < LOWEST_KEYS:
            return len(self.lowest_sources)
        return min(round((LOWEST_KEYS - 1) * 2**64 / self.lowest_sources[-1]), round(self.packets))

    @property
    def port(self) -> int | None:
        """The destination port, if one dominates."""
        return _dominant(self.ports, sum(self.forms[: a.FRAGMENT_FORM])) or None

    @property
    def source_port(self) -> int | None:
        """The source port, if one dominates."""
        return _dominant(self.source_ports, sum(self.forms[: a.FRAGMENT_FORM])) or None

    @property
    def protocol(self) -> str | None:
        """The protocol's name or number, if one dominates."""
        number = _dominant(self.protocols, sum(self.forms))
        return None if number is None else _PROTOCOLS.get(number, str(number))


def _heaviest(so_far: Heaviest, keys: Column, values: Column, weight: Column) -> Heaviest:
    if (keys == keys[0]).all():
        examples, sums = values[:1], [float(weight.sum())]
    else:
        groups = Groups(keys)
        totals = groups.sum(weight)
        top = np.argsort(-totals, kind="stable")[:KEPT]
        examples, sums = values[groups.example[top]], totals[top].tolist()
    counts = dict(so_far)
    for value, total in zip(examples.tolist(), sums, strict=True):
        name = spans.number(value) if values.ndim == 2 else value
        counts[name] = counts.get(name, 0) + total
    return sorted(counts.items(), key=lambda item: -item[1])[:KEPT]


def _dominant(heaviest: Heaviest, total: float) -> int | None:
    return heaviest[0][0] if heaviest and total and heaviest[0][1] >= DOMINANT * total else None
