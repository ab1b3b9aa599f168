"""Joins the detector to its add-ons. `scan` and `run` both drive one of these."""

import dataclasses
from collections.abc import Iterable, Sequence

from burstwatch.agent.addon import Addon
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident


class Watch:
    """Numbers every event of one run of the agent, and hands it to each add-on in turn."""

    def __init__(self, pipeline: Pipeline, addons: Sequence[Addon], *, agent: str, boot: str) -> None:
        self.pipeline = pipeline
        self.addons = list(addons)
        self.agent = agent
        self.boot = boot
        self.seq = 0
        pipeline.on_evidence = self._share

    def feed(self, flows: Flows) -> None:
        """Take a batch."""
        self.emit(self.pipeline.feed(flows))
        for addon in self.addons:
            self.emit(addon.on_flows(flows))

    def advance(self, now: float) -> None:
        """Let time pass on a live source, which has delivered everything before `now`."""
        self.emit(self.pipeline.advance(now))
        for addon in self.addons:
            self.emit(addon.on_time(now))

    def finish(self) -> None:
        """End the input, which closes what is open."""
        self.emit(self.pipeline.finish())
        for addon in self.addons:
            self.emit(addon.on_end())

    def emit(self, incidents: Iterable[Incident]) -> None:
        """Number events and deliver them."""
        for incident in incidents:
            self.seq += 1
            numbered = dataclasses.replace(incident, agent=self.agent, boot=self.boot, seq=self.seq)
            for addon in self.addons:
                addon.on_incident(numbered)

    def _share(self, evidence: Evidence) -> None:
        for addon in self.addons:
            addon.on_evidence(evidence)
