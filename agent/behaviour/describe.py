"""Puts a host's departure into an incident's fields and words."""

from collections.abc import Sequence

from burstwatch.agent.behaviour.features import HABITS, NAMES
from burstwatch.agent.behaviour.window import Witness
from burstwatch.agent.flows import ICMP, ICMPV6, TCP, UDP
from burstwatch.agent.incident import Incident
from burstwatch.models.memstream import Driver

_PROTOCOLS: dict[int | None, str] = {TCP: "tcp", UDP: "udp", ICMP: "icmp", ICMPV6: "icmpv6"}
# A second feature is named if it has this share of the score.
_SECOND_SHARE = 0.2


def describe(host: str, drivers: Sequence[Driver], witness: Witness, *, start: float, time: float) -> Incident:
    """An incident without its id and rates. The witness is that of the first driver."""
    inbound = HABITS[NAMES.index(drivers[0].feature)].inbound
    protocol = _PROTOCOLS.get(witness.proto)
    where = f" {'from' if inbound else 'to'} {witness.peer}" if witness.peer else ""
    if witness.port:
        where += f" on {protocol.upper() + ' ' if protocol else ''}port {witness.port}"
    clauses = [_clause(drivers[0], f", mostly{where}" if where else "")]
    clauses += [_clause(driver) for driver in drivers[1:2] if driver.share >= _SECOND_SHARE]
    return Incident(
        id="",
        event="open",
        time=round(time, 3),
        start=start,
        kind="anomaly",
        severity="notice",
        direction="internal" if witness.internal else "inbound" if inbound else "outbound",
        target=host,
        port=witness.port,
        protocol=protocol,
        sources=witness.peers if inbound else (host,),
        source_count=witness.peer_count if inbound else 1,
        reason=f"{host} {'; it also '.join(clauses)}.",
    )


def _clause(driver: Driver, where: str = "") -> str:
    value, usual = float(driver.value or 0), float(driver.usual or 0)
    habit = f"no more than {_about(usual)}" if usual >= 0.5 else "none"
    return f"{HABITS[NAMES.index(driver.feature)].phrase.format(_about(value))}{where}, where {habit} is usual"


def _about(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.0f}"
