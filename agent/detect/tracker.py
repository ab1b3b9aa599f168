"""Gathers bursts into cases, and decides when each has something to say."""

import dataclasses
import hashlib
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.burst import Burst
from burstwatch.agent.detect.case import SCAN_DELAY, Case
from burstwatch.agent.detect.describe import describe, severity
from burstwatch.agent.detect.explain import shared_fields
from burstwatch.agent.detect.tally import Tally
from burstwatch.agent.incident import Event, Incident
from burstwatch.config.detect import DetectSettings

# Floods, and scans, followed at once. Further floods join one case for all of them; further scans are dropped.
MAX_FLOODS, MAX_SCANS = 32, 16
# Moments between updates: at least, when something has changed; and at most, while the attack lasts.
SOONEST_UPDATE, LATEST_UPDATE = 5, 60
GROWTH = 1.5  # A rate that has grown by this factor is a change.
# So many attempts on the target in the tick before the first burst are the attack's beginning.
_LEAD_IN = 5


class Guard(Protocol):
    """Whatever drops floods, and so changes what the detector sees of them."""

    def on_burst(self, id: str, members: list[spans.Span], rows: a.Attempts) -> None:
        """See one tick of a flood. `id` is its incident's, which may not be open yet, or ever."""

    def explains(self, rows: a.Attempts) -> bool:
        """Whether a burst is only a known flood, which has another target's look now that it is dropped."""


class Tracker:
    """One attack is one incident, whatever its number of sources, vectors, pulses or neighbouring targets."""

    def __init__(self, settings: DetectSettings, seed: int, time_of: Callable[[int], float]) -> None:
        self.settings = settings
        self.guard: Guard | None = None
        self._seed = seed
        self._time_of = time_of
        self._cases: list[Case] = []
        self._told: dict[str, tuple[int, Incident]] = {}  # Each open incident's latest event, with its moment.
        self._ended: deque[Case] = deque(maxlen=MAX_FLOODS)  # The latest floods, the last first.
        self._count = 0

    def add(self, burst: Burst, rows: a.Attempts, moment: int, before: Callable[[], a.Attempts]) -> Case | None:
        """Take a burst with its rows, and return its case. `before` gives the previous tick's attempts."""
        tick = int(rows.tick[0])
        if self._side_effect(burst, rows):
            return None
        cases = [case for case in self._cases if case.takes(burst, tick)]
        if burst.scope == "group" and any(case.scope == "host" and case.rate > burst.rate for case in cases):
            return None  # A fraction of a second of several floods, each of which has its own case.
        if self.guard and not any(case.id in self._told for case in cases) and self.guard.explains(rows):
            return None
        case = max(cases, key=lambda case: case.id in self._told) if cases else self._begin(burst, tick, moment)
        if case is None:
            return None
        kind = case.tally.kind if case.ticks else None
        case.add(burst, rows, tick, moment)
        if burst.scope != "scan" and case.tally.kind != kind:
            self._look_back(case, rows, before(), first=kind is None)
        for other in cases:
            if other is not case and other.id not in self._told:
                self._cases.remove(other)
        if self.guard and burst.scope != "scan":
            self.guard.on_burst(case.id, burst.members, rows)
        return case

    def hold(self, id: str, moment: int, pps: float) -> list[Incident]:
        """Learn that an open flood went on until a moment, out of sight. Returns its update, if one is due."""
        for case in self._cases:
            if case.id == id and id in self._told:
                case.seen, case.last = max(case.seen, moment), max(case.last, self._time_of(moment))
                case.pps = max(case.pps, pps)
                return self._update(case, moment)
        return []

    def report(self, moment: int) -> list[Incident]:
        """The events that the bursts of this moment call for."""
        events = []
        for case in self._cases:
            if case.seen != moment or not case.confirmed:
                continue
            if case.id in self._told:
                events += self._update(case, moment)
            elif case.scope != "scan":
                events.append(self._tell(case, "open", moment))
        return events

    def pass_time(self, until: int) -> list[Incident]:
        """The events that only time brings about, up to a moment."""
        events = []
        while self._cases and (moment := self._next_step(case := min(self._cases, key=self._next_step))) <= until:
            if case.scope == "scan" and case.id not in self._told and not self._part_of_flood(case):
                events.append(self._tell(case, "open", moment))
                continue
            if case.id in self._told:
                case.end()
                events.append(self._tell(case, "close", moment))
                if case.scope != "scan":
                    self._ended.appendleft(case)
            self._cases.remove(case)
        return events

    def close_all(self, moment: int) -> list[Incident]:
        """End every case now, with the input."""
        events = []
        for case in self._cases:
            case.end()
            if (
                case.confirmed
                and case.id not in self._told
                and not (case.scope == "scan" and self._part_of_flood(case))
            ):
                events.append(self._tell(case, "open", moment))
            if case.id in self._told:
                events.append(self._tell(case, "close", moment))
        self._cases.clear()
        return events

    def open_incidents(self) -> list[Incident]:
        """The open incidents as they stand now, which may be ahead of their latest event."""
        told = [(case, self._told[case.id][1].event) for case in self._cases if case.id in self._told]
        return [describe(case, event, case.last, self.settings.local) for case, event in told]

    def state(self) -> dict[str, Any]:
        """What `restore` needs, as JSON values."""
        return {
            "count": self._count,
            "cases": [dataclasses.asdict(case) for case in self._cases],
            "told": [(moment, incident.to_record()) for moment, incident in self._told.values()],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved state."""
        self._count = int(state["count"])
        self._cases = [Case(**saved | {"tally": Tally(**saved["tally"])}) for saved in state["cases"]]
        for case in self._cases:
            case.members = [(low, high) for low, high in case.members]
            describe(case, "update", case.last, self.settings.local)  # A damaged case fails here, and not later.
        self._told = {told["id"]: (int(moment), Incident.from_record(told)) for moment, told in state["told"]}

    def _begin(self, burst: Burst, tick: int, moment: int) -> Case | None:
        scan = burst.scope == "scan"
        alike = [case for case in self._cases if (case.scope == "scan") == scan]
        if len(alike) >= (MAX_SCANS if scan else MAX_FLOODS):
            if scan:
                return None
            alike[-1].scope = "group"
            return alike[-1]
        self._count += 1
        name = hashlib.blake2s(f"{self._seed} {self._count} {tick} {burst.members}".encode(), digest_size=6)
        self._cases.append(Case(name.hexdigest(), burst.scope, born=moment, seen=moment))
        if earlier := next((case for case in self._ended if spans.overlap(burst.members, case.members)), None):
            self._cases[-1].follow(earlier, tick)
        return self._cases[-1]

    def _look_back(self, case: Case, rows: a.Attempts, before: a.Attempts, *, first: bool) -> None:
        """Find where the attack began, and what sets it apart from the traffic before it."""
        same = np.isin(before.dst_key, rows.dst_key) & (before.outcome == rows.outcome[rows.weight.argmax()])
        if first and not case.answered and before.weight[same].sum() >= max(_LEAD_IN, 4 * case.usual):
            case.start = min(case.start, float(before.first[same].min()))
        if "mstream" in self.settings.detectors:
            case.shared = shared_fields(rows, before[~same], self._seed)

    def _side_effect(self, burst: Burst, rows: a.Attempts) -> bool:
        """Whether a burst is a victim's backscatter, which a sample or a late record may show without its cause."""
        if burst.scope == "scan" or 2 * rows.weight[rows.marked(a.RESPONSE)].sum() < rows.weight.sum():
            return False
        source = spans.number(rows.src[rows.weight.argmax()])
        return any(case.scope != "scan" and spans.overlap([(source, source)], case.members) for case in self._cases)

    def _part_of_flood(self, scan: Case) -> bool:
        assert scan.extent is not None
        floods = [case for case in self._cases if case.scope != "scan" and case.seen >= scan.born - SCAN_DELAY]
        return any(
            spans.overlap([scan.extent], flood.members) and scan.members[0][0] in dict(flood.tally.sources)
            for flood in floods
        )

    def _next_step(self, case: Case) -> int:
        return case.born + SCAN_DELAY if case.scope == "scan" and case.id not in self._told else case.ends

    def _update(self, case: Case, moment: int) -> list[Incident]:
        then, told = self._told[case.id]
        if moment - then < SOONEST_UPDATE:
            return []
        assert case.extent is not None
        changed = case.pps >= GROWTH * told.pps or spans.text(case.extent) != told.target
        changed |= told.is_flood and (case.tally.kind != told.kind or severity(case) != told.severity)
        return [self._tell(case, "update", moment)] if changed or moment - then >= LATEST_UPDATE else []

    def _tell(self, case: Case, event: Event, moment: int) -> Incident:
        time = self._time_of(moment)
        if event == "close" or case.delay:
            time = max(time, case.last)  # A record is written after it ends, whatever the clock of its start says.
        incident = describe(case, event, time, self.settings.local)
        self._told[case.id] = moment, incident
        if event == "close":
            del self._told[case.id]
        return incident
