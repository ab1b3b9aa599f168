"""What a tick is held against."""

from collections.abc import Collection
from dataclasses import dataclass

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.baseline import Baseline, View
from burstwatch.agent.detect.burst import Burst
from burstwatch.agent.detect.keys import Keys
from burstwatch.agent.detect.levels import Levels
from burstwatch.config.detect import Detector


@dataclass(frozen=True)
class Standards:
    """The baseline, the levels, and the detectors that have a say."""

    keys: Keys
    baseline: Baseline
    levels: Levels
    detectors: Collection[Detector]
    seed: int

    @property
    def remembers(self) -> bool:
        """Without MIDAS-F there is no history, and size alone decides."""
        return "midas-f" in self.detectors

    def surprising(self, burst: Burst) -> bool:
        """Whether MIDAS-F lets a burst through."""
        return not self.remembers or burst.scores["midas-f"] >= self.levels.surprise

    def usual(self, view: View, keys: Column, floor: float) -> float:
        """The usual rate of unanswered attempts. One near flood size never becomes usual, however patiently raised."""
        return min(float(self.baseline.usual(view, keys).sum()), floor / 2)
