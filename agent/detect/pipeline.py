"""Flows in, incidents out."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from burstwatch.agent.addresses import pack
from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import ledger
from burstwatch.agent.detect.baseline import Baseline
from burstwatch.agent.detect.blocks import Block, Blocks
from burstwatch.agent.detect.clock import Clock
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.detect.exemptions import MAX_EXEMPTIONS, Exemption, exempt
from burstwatch.agent.detect.intake import Intake
from burstwatch.agent.detect.judge import find_bursts
from burstwatch.agent.detect.keys import Keys
from burstwatch.agent.detect.levels import Levels
from burstwatch.agent.detect.recall import Table
from burstwatch.agent.detect.review import Review
from burstwatch.agent.detect.standards import Standards
from burstwatch.agent.detect.tracker import Guard, Tracker
from burstwatch.agent.detect.weighing import ONE_WAY_WAIT
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.config.detect import DetectSettings

STATE_VERSION = 1
# The baseline learns every so many moments, which costs less, and keeps a burst's first fraction of a tick out of it.
LEARN_EVERY = 5
# Seconds after which a rise that is answered has become the baseline.
LASTING = 900

_SIGNS_OF_DAMAGE = (LookupError, TypeError, AssertionError, OverflowError, AttributeError, RecursionError)


class Pipeline:
    """The detector. It knows no clock but the flows' own, and gives the same events for any split into batches."""

    def __init__(self, settings: DetectSettings = DetectSettings(), *, seed: int = 0) -> None:  # noqa: B008 (frozen)
        self.on_evidence: Callable[[Evidence], None] | None = None
        self._seed = seed
        self._keys = Keys(seed)
        self._clock = Clock()
        self._blocks = Blocks()
        self._intake = Intake(self._keys)
        self._baseline = Baseline(self._keys, seed)
        self._tracker = Tracker(settings, seed, self._time_of)
        self._ledger = a.Attempts.empty()
        self._exemptions: dict[str, Exemption] = {}
        self._judged = self._learnt = self._stops = 0
        self._first, self._newest = np.inf, -np.inf  # The times that the input spans, and where it ended.
        self._end: float | None = None
        self.configure(settings)

    def configure(self, settings: DetectSettings) -> None:
        """Change the settings, and keep what has been learnt."""
        self._settings = self._tracker.settings = settings
        levels = Levels.of(settings.sensitivity)
        self._standards = Standards(self._keys, self._baseline, levels, settings.detectors, self._seed)

    def feed(self, flows: Flows) -> list[Incident]:
        """Take a batch of any size."""
        if len(flows):
            self._first = min(self._first, float(flows.time.min()))
            self._newest = max(self._newest, float(flows.time.max()))
            self._blocks.add(flows, self._clock.stamp(flows))
        return self._run(self._clock.moment - 1)

    def advance(self, now: float) -> list[Incident]:
        """Let time pass on a live source, which has delivered everything before `now`."""
        self._clock.advance(now)
        return self._run(self._clock.moment - 1)

    def finish(self) -> list[Incident]:
        """End the input: judge the last, partial tick, and close what is open."""
        moment = self._clock.moment
        self._end = min(self._clock.end_of(moment), self._newest)
        events = self._run(moment + ONE_WAY_WAIT)
        return events + self._tracker.close_all(moment)

    @property
    def two_way(self) -> bool:
        """Whether both directions of some conversation have lately been seen."""
        return self._intake.acquaintance.sees_answers(self._clock.moment)

    def open_incidents(self) -> list[Incident]:
        """The incidents that are open, as they stand now."""
        return self._tracker.open_incidents()

    def guard_with(self, guard: Guard | None) -> None:
        """Name what drops floods on this host, or that nothing does."""
        self._tracker.guard = guard

    def hold(self, id: str, pps: float) -> list[Incident]:
        """Keep a flood's incident open, since so many of its packets a second are dropped where no source sees them."""
        return self._tracker.hold(id, self._judged, pps)

    def usually_served(self, address: Column) -> float:
        """The new flows a second that a host answers at its busiest. `address` is a column of one row."""
        return self._baseline.served(self._keys.hosts(address))[0]

    def feedback(self, incident: Incident, verdict: Literal["normal", "attack"]) -> Exemption | None:
        """Learn from the operator. "Normal" also makes an exemption, and "attack" takes that back."""
        if incident.kind == "anomaly":
            return None
        if verdict == "normal" and incident.id in self._exemptions:
            return self._exemptions[incident.id]
        if verdict == "normal" and len(self._exemptions) >= MAX_EXEMPTIONS:
            raise ValueError(f"there are {MAX_EXEMPTIONS} exceptions already: revoke one first")
        if "sess" in self._settings.detectors and incident.is_flood:
            hosts = pack(incident.targets or [incident.target.partition("/")[0]])
            self._baseline.feedback(self._keys.hosts(hosts), anomalous=verdict == "attack")
        self.revoke(incident.id)
        if verdict == "normal":
            self._exemptions[incident.id] = Exemption.of(incident)
        return self._exemptions.get(incident.id)

    def exemptions(self) -> list[Exemption]:
        """What the operator has called normal, the oldest first."""
        return list(self._exemptions.values())

    def revoke(self, id: str) -> bool:
        """Remove an exemption, and say whether it existed."""
        return self._exemptions.pop(id, None) is not None

    def state(self) -> dict[str, Column]:
        """A copy of all that is worth keeping across a restart. It is of use only under the same seed."""
        exemptions = [dataclasses.asdict(exemption) for exemption in self._exemptions.values()]
        text = json.dumps({"version": STATE_VERSION, "tracker": self._tracker.state(), "exemptions": exemptions})
        arrays = self._baseline.arrays() | vars(self._intake.acquaintance.table)
        return {name: array.copy() for name, array in arrays.items()} | {
            "clock": self._clock.state(),
            "text": np.frombuffer(text.encode(), np.uint8),
        }

    def restore(self, state: Mapping[str, Column]) -> None:
        """Go on from `state()`, before any flows. Raises ValueError, and changes nothing, if it cannot be used."""
        try:
            Pipeline(self._settings, seed=self._seed)._load(state)
        except _SIGNS_OF_DAMAGE as error:
            raise ValueError(f"the detector's state is damaged ({error!r})") from None
        self._load(state)

    def _load(self, state: Mapping[str, Column]) -> None:
        saved = json.loads(state["text"].tobytes())
        if saved["version"] != STATE_VERSION:
            raise ValueError(f"the detector's state has version {saved['version']}, and we read {STATE_VERSION}")
        for name, like in self.state().items():
            if state[name].dtype.kind != like.dtype.kind:
                raise ValueError(f"the detector's state has a damaged {name!r}")
        for name, array in self._baseline.arrays().items():
            if state[name].shape != array.shape or not (state[name] >= 0).all():
                raise ValueError(f"the detector's state has a damaged {name!r}")
            array[...] = state[name]
        table = {
            name: state[name].astype(like.dtype).reshape(len(state["key"]))
            for name, like in vars(Table.empty()).items()
        }
        self._intake.acquaintance.table = Table(**table)
        self._clock.restore(state["clock"])
        self._judged = self._learnt = self._clock.moment - 1
        self._tracker.restore(saved["tracker"])
        exemptions = (Exemption(**each | {"sources": tuple(each["sources"])}) for each in saved["exemptions"])
        self._exemptions = {exemption.id: exemption for exemption in exemptions}

    def _time_of(self, moment: int) -> float:
        time = self._clock.end_of(moment)
        return time if self._end is None else min(time, self._end)

    def _run(self, until: int) -> list[Incident]:
        events = []
        for block in self._blocks.ready(until):
            self._take(block)
            if block.until > self._judged:
                events += self._review(block.until)
            if block.stop:
                self._stops += 1
                self._intake.trim(block.until)
                self._baseline.trim()
                self._ledger = ledger.thinned(self._ledger, self._stops)
        self._clock.forget_before(self._judged)
        return events

    def _take(self, block: Block) -> None:
        if len(block.flows):
            attempts, established = self._intake.take(block.flows, block.moments, self._settings)
            self._ledger = ledger.with_answers(a.Attempts.join([self._ledger, attempts]), established)
        if self._end is not None and not block.stop:
            self._ledger = ledger.without_waiting(self._ledger, self._end)

    def _review(self, until: int) -> list[Incident]:
        """Judge, learn and report everything that falls due up to a moment."""
        review, events = Review(self._ledger), []
        for moment, ticks in review.busy(self._judged, until, self._standards):
            self._learn(review, moment)
            if self._end is None:
                events += self._tracker.pass_time(moment - 1)
            for tick in ticks:
                self._judge_tick(review, tick, moment)
            if self._end is None:
                events += self._tracker.report(moment)
        self._learn(review, until + 1)
        if self._end is None:
            events += self._tracker.pass_time(until)
        if self.on_evidence and len(due := review.due(self._judged, until)):
            self.on_evidence(Evidence.of(review.rows[due]))
        self._ledger, self._judged = review.left(until), until
        return events

    def _learn(self, review: Review, moment: int) -> None:
        until = moment - moment % LEARN_EVERY - 1
        if until > self._learnt:
            self._baseline.learn(review.rows[review.due(self._learnt, until)])
            self._learnt = until

    def _judge_tick(self, review: Review, tick: int, moment: int) -> None:
        at = review.tick(tick, moment)
        if self._exemptions:
            covered = exempt(review.rows[at], self._exemptions.values())
            review.flag(at[covered])
            at = at[~covered]
        rows = review.rows[at]
        brief = self._end is not None and self._newest - self._first < 1
        for burst in find_bursts(rows, self._standards, brief=brief):
            own = rows if len(burst.rows) == len(rows) else rows[burst.rows]
            news = (own.due == moment) & ~own.marked(a.FLAGGED)
            if not news.any() or (burst.scope == "scan" and not self._settings.scans):
                continue
            case = self._tracker.add(burst, own, moment, lambda: review.rows[review.tick(tick - 1, moment)])
            review.flag(at[burst.rows])
            if case and burst.answered and case.last - case.start >= LASTING:
                self._baseline.accept(np.unique(own.dst_key), burst.rate)
