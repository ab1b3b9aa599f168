"""Finds floods in the sum of one window, given the calm windows before it. No I/O, no clock and no state.

Exact tallies name the candidates, so a collision never blames a host. The summed sketches say whether a candidate is
new (MIDAS-F), whether it is a service that has merely stopped answering, and whether several that are each too small
form one dense block (AnoGraph).
"""

import ipaddress
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.summary import ANSWERED, CELLS, UNANSWERED, WINDOW_SECONDS, Summary
from burstwatch.server.fleet.sums import SHARE_RATE, Sum, Tally, hidden_key, hidden_place
from burstwatch.sketches.midas_f import filtered_score
from burstwatch.sketches.submatrix import densest_submatrix

MIN_SENDERS = 3  # Two sites may well share one broken device or one dead peer.
FLOOR_RATE = 2 * SHARE_RATE  # Unanswered attempts a second: the size of the smallest real floods.
OVERWHELMING_RATE = 800  # From here it is a flood however slowly it grew.
SURPRISE = 1000  # MIDAS-F's published threshold. At the floor it asks for twice the usual count.
# Each connection to a dead service becomes about this many packets, as TCP sends its SYN seven times.
RETRIES_PER_FAILURE = 8
HISTORY_WINDOWS = 30
# A hidden address may be every site's own router, so it alarms only on a rise over this much history.
HIDDEN_HISTORY_WINDOWS = 6
MAX_FINDINGS = 16  # In one window, the heaviest first.
MAX_BLOCK_TARGETS = 8  # Named in one finding.

UNDISCLOSED = "undisclosed"
_WIDEST_PREFIX = {4: 16, 6: 48}  # Targets with less than this in common are not one network.


@dataclass(frozen=True)
class Finding:
    """A flood in one window. Rates are unanswered attempts a second."""

    target: str
    targets: tuple[str, ...]  # The heaviest few, if there are several.
    tally: Tally
    baseline: float
    scores: dict[str, float]

    @property
    def rate(self) -> float:
        """Over all senders."""
        return self.tally.attempts / WINDOW_SECONDS


@dataclass(frozen=True)
class Verdict:
    """`outage` says that some target has stopped answering, so that this window is unfit to be history."""

    findings: tuple[Finding, ...] = ()
    outage: bool = False


@dataclass(frozen=True)
class _Candidate:
    key: str
    tally: Tally
    baseline: float  # Unanswered attempts in a usual window, at most.
    surprise: float
    is_outage: bool


def needs_history(total: Sum) -> bool:
    """False for nearly every window: nothing in it could alarm, whatever came before."""
    return sum(tally.weight for tally in total.tallies.values()) >= FLOOR_RATE * WINDOW_SECONDS and any(
        tally.senders > 1 for tally in total.tallies.values()
    )


def judge(total: Sum, history: Sequence[Sum], hashes: Mapping[int, Buckets]) -> Verdict:
    """Judge one window. `hashes` holds the hashes of every seed id that the sums have a sketch for."""
    current = {seed_id: _view(total.sketches.get(seed_id, 0)) for seed_id in hashes}
    # Gateways come and go, and the window may not be complete yet: scale the history to those that are in it.
    scale = total.gateways / max(sum(past.gateways for past in history), 1)
    usual = {seed_id: _view(scale * sum(past.sketches.get(seed_id, 0) for past in history)) for seed_id in hashes}
    turnout = scale * len(history)
    lost = {seed_id: _lost_answers(current[seed_id], usual[seed_id], turnout) for seed_id in hashes}
    candidates = [
        _weigh(key, tally, current, usual, lost, hashes)
        for key, tally in _join_hidden(total.tallies, hashes).items()
        if tally.senders >= MIN_SENDERS
    ]
    candidates.sort(key=lambda candidate: (-candidate.tally.weight, candidate.key))
    suspects = [candidate for candidate in candidates if not candidate.is_outage]
    findings = [_finding([suspect], {}) for suspect in suspects if _is_flood(suspect, len(history))]
    small = [suspect for suspect in suspects if not _is_large(suspect.tally) and not hidden_place(suspect.key)]
    findings += _dense_block(small, current, usual, hashes, beside=findings)
    outage = any(candidate.is_outage and _is_large(candidate.tally) for candidate in candidates)
    return Verdict(tuple(findings[:MAX_FINDINGS]), outage)


def _view(counters: Column | float) -> Summary:
    return Summary(start=0, seed_id=0, counters=np.zeros(CELLS) + counters)


def _places(key: str, hashes: Mapping[int, Buckets]) -> list[tuple[int, Column]]:
    """A target's two buckets under each seed."""
    if place := hidden_place(key):
        return [place] if place[0] in hashes else []
    return [(seed_id, buckets.as_target(addresses.pack([key]))[:, 0]) for seed_id, buckets in hashes.items()]


def _join_hidden(tallies: Mapping[str, Tally], hashes: Mapping[int, Buckets]) -> dict[str, Tally]:
    """Credit senders that keep addresses out to the target that others name in the same buckets."""
    joined = dict(tallies)
    if not any(map(hidden_place, tallies)):
        return joined
    for key in sorted((key for key in tallies if not hidden_place(key)), key=lambda key: -tallies[key].weight):
        joined[key] = Tally()
        for part in (tallies[key], *(joined.pop(hidden_key(*place), Tally()) for place in _places(key, hashes))):
            joined[key].merge(part)
    return joined


def _lost_answers(current: Summary, usual: Summary, turnout: float) -> Column:
    """How many answers each bucket lacks, shape (2, 256). `turnout` is the window's gateways over the usual number.

    A window that is still filling stands for the whole fleet, so that it does not matter whose summaries come first.
    Gateways beyond the usual number have lost nothing, and nor has a bucket that only shares in a general lull.
    """
    lost = usual.by_target[ANSWERED] / max(turnout, 1) - current.by_target[ANSWERED]
    beyond_the_lull: Column = lost - np.maximum(np.median(lost, axis=1, keepdims=True), 0)
    return beyond_the_lull / min(turnout or 1, 1)


def _weigh(
    key: str,
    tally: Tally,
    current: Mapping[int, Summary],
    usual: Mapping[int, Summary],
    lost: Mapping[int, Column],
    hashes: Mapping[int, Buckets],
) -> _Candidate:
    counts = np.zeros((3, 2))
    for seed_id, buckets in _places(key, hashes):
        tables = current[seed_id].by_target[UNANSWERED], usual[seed_id].by_target[UNANSWERED], lost[seed_id]
        counts += np.stack(tables)[:, [0, 1], buckets]
    # Each hash row bounds the count from above, and what collides with the target is in both now and before.
    now, baseline, lost_answers = counts.min(axis=1).tolist()
    prior = max(baseline, 1.0)  # MIDAS-F alone would take a first burst as normal.
    surprise = float(filtered_score(max(now, tally.attempts, prior), prior, 2))
    return _Candidate(key, tally, baseline, surprise, tally.attempts < RETRIES_PER_FAILURE * lost_answers)


def _is_large(tally: Tally) -> bool:
    return tally.weight >= FLOOR_RATE * WINDOW_SECONDS


def _is_flood(candidate: _Candidate, history: int) -> bool:
    is_new = candidate.surprise >= SURPRISE
    if hidden_place(candidate.key):
        return _is_large(candidate.tally) and is_new and history >= HIDDEN_HISTORY_WINDOWS
    return _is_large(candidate.tally) and (is_new or candidate.tally.weight >= OVERWHELMING_RATE * WINDOW_SECONDS)


def _dense_block(
    small: Sequence[_Candidate],
    current: Mapping[int, Summary],
    usual: Mapping[int, Summary],
    hashes: Mapping[int, Buckets],
    beside: Sequence[Finding],
) -> list[Finding]:
    """Targets that are each below the floor, but have risen together in the densest part of the fleet's graph."""
    if len(small) < 2:
        return []
    seed_id = max(hashes, key=lambda seed_id: current[seed_id].unanswered)
    rise = np.maximum(current[seed_id].graph[UNANSWERED] - usual[seed_id].graph[UNANSWERED], 0)
    named = [finding.target for finding in beside if finding.target != UNDISCLOSED]
    rise[:, hashes[seed_id].in_graph(addresses.pack(named))] = 0  # A flood that is known would be the densest part.
    columns = hashes[seed_id].in_graph(addresses.pack(candidate.key for candidate in small))
    # Targets that share a column make it denser than the rest, so the block is found in two passes.
    first = densest_submatrix(rise)
    rise[:, first.columns] = 0
    dense = {*first.columns.tolist(), *densest_submatrix(rise).columns.tolist()}
    members = [
        candidate
        for candidate, column in zip(small, columns.tolist(), strict=True)
        if column in dense and candidate.tally.attempts > 2 * candidate.baseline
    ]
    if sum(member.tally.weight for member in members) < FLOOR_RATE * WINDOW_SECONDS:
        return []
    return [_finding(members, {"anograph": round(first.density, 1)})]


def _finding(members: Sequence[_Candidate], scores: dict[str, float]) -> Finding:
    tally = Tally()
    for member in members:
        tally.merge(member.tally)
    tally.names = sorted(set(tally.names))
    tally.senders = max(len(tally.names), *(member.tally.senders for member in members))
    keys = [member.key for member in members]
    return Finding(
        target=UNDISCLOSED if hidden_place(keys[0]) else _common_network(keys),
        targets=tuple(keys[:MAX_BLOCK_TARGETS]) if len(keys) > 1 else (),
        tally=tally,
        baseline=sum(member.baseline for member in members) / WINDOW_SECONDS,
        scores={"midas-f": round(max(member.surprise for member in members), 1), **scores},
    )


def _common_network(keys: Sequence[str]) -> str:
    """The network that holds them all, or else the first."""
    network = ipaddress.ip_network(keys[0])
    while len(keys) > 1 and network.prefixlen > _WIDEST_PREFIX[network.version]:
        network = network.supernet()
        if all(ipaddress.ip_address(key) in network for key in keys):
            return str(network)
    return keys[0]
