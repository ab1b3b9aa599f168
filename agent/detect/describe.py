"""Puts a case into an incident's fields and words."""

from collections.abc import Sequence

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.case import Case
from burstwatch.agent.detect.ports import LESSER_REFLECTORS, REFLECTORS
from burstwatch.agent.detect.tally import Heaviest, Tally
from burstwatch.agent.incident import Direction, Event, Incident, Kind, Severity
from burstwatch.config.schema import Network

NAMED = 5  # Sources and targets listed.
# Enough to exhaust a small router, or to fill an ordinary uplink.
CRITICAL_PPS, CRITICAL_BPS = 10_000, 100e6

_DIRECTIONS: dict[tuple[bool, bool], Direction] = {
    (False, True): "inbound",
    (True, False): "outbound",
    (True, True): "internal",
    (False, False): "transit",
}
_UNANSWERED: dict[Kind, str] = {
    "syn_flood": "SYNs a second that never became connections",
    "ack_flood": "TCP packets a second that belong to no connection",
    "udp_flood": "unanswered packets a second",
    "icmp_flood": "ICMP packets a second",
    "amplification": "{service}replies a second that it never asked for",
    "connection_flood": "connection attempts a second that came to nothing",
}


def severity(case: Case) -> Severity:
    """How urgent the case is, by its peak so far."""
    if case.scope == "scan":
        return "notice"
    return "critical" if case.pps >= CRITICAL_PPS or case.bps >= CRITICAL_BPS else "warning"


def describe(case: Case, event: Event, time: float, local: Sequence[Network]) -> Incident:
    """The case as it stands."""
    assert case.extent is not None
    tally = case.tally
    kind: Kind = "scan" if case.scope == "scan" else tally.kind
    target = spans.text(case.extent)
    return Incident(
        id=case.id,
        event=event,
        time=round(max(time, case.start), 3),
        start=round(case.start, 3),
        end=round(case.last, 3) if event == "close" else None,
        kind=kind,
        severity=severity(case),
        direction=_DIRECTIONS[_mostly_local(tally.sources, local), _mostly_local(tally.targets, local)],
        target=target,
        targets=_named(tally.targets) if "/" in target else (),
        port=tally.port,
        protocol=tally.protocol,
        sources=_named(tally.sources, least_share=0.01),
        source_count=tally.source_count,
        pps=round(case.pps),
        bps=round(case.bps),
        baseline_pps=round(case.usual, 1),
        scores={name: round(score, 1) for name, score in case.scores.items()},
        reason=_reason(case, kind, target),
    )


def _named(heaviest: Heaviest, least_share: float = 0) -> tuple[str, ...]:
    """Bystanders whose few packets fell into the burst are not named beside a heavy source."""
    named = [address for address, weight in heaviest[:NAMED] if weight >= least_share * heaviest[0][1]]
    return tuple(spans.text((address, address)) for address in named)


def _mostly_local(heaviest: Heaviest, local: Sequence[Network]) -> bool:
    addresses = np.array([divmod(address, 1 << 64) for address, _ in heaviest], np.uint64)
    weights = np.array([weight for _, weight in heaviest])
    return bool(2 * weights[within(addresses, local)].sum() > weights.sum())


def _reason(case: Case, kind: Kind, target: str) -> str:
    rate, tally = _about(case.rate), case.tally
    usual = "under 1" if case.usual < 1 else f"about {_about(case.usual)}"
    if kind == "scan":
        tried = f"hosts in {target}" if "/" in target else f"ports of {target}"
        return f"{_named(tally.sources)[0]} tried up to {rate} {tried} a second, where {usual} is usual."
    if case.answered:
        what = "new connections a second" if kind == "connection_flood" else "new flows a second"
    else:
        what = _UNANSWERED[kind].format(service=_service(tally))
    who = {"group": f"A group of {len(case.members)} or more targets", "network": f"The network {target}"}
    shared = f"; most have {' and '.join(case.shared)}" if case.shared else ""
    return f"{who.get(case.scope, target)} got up to {rate} {what}, where {usual} is usual{shared}."


def _service(tally: Tally) -> str:
    if tally.protocol == "tcp":
        return "SYN-ACK "
    name = (REFLECTORS | LESSER_REFLECTORS).get(tally.source_port or 0)
    return f"{name} " if name else ""


def _about(rate: float) -> str:
    return f"{float(f'{rate:.3g}'):,.0f}"
