"""When the state is saved: at once where a crash would lose an incident, and otherwise seldom, to spare the flash."""

import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.service.state import DETECTOR, LEARNT, RECENT, RECENT_ARRAYS, Saved, write_state

log = logging.getLogger(__name__)

FIRST_SECONDS = 600  # Until the first save of all that is learnt, and after one that failed.
LEARNT_SECONDS = 3600  # Between later ones, at the least.
LEARNT_BYTES_PER_DAY = 24e6  # A large state is saved less often.
RECENT_SECONDS = 20  # While a flood is open. Well within the pause that ends one, so that a crash does not split it.


class Keeper:
    """A failure to write is a problem to report, and is tried again."""

    def __init__(
        self,
        folder: Path,
        pipeline: Pipeline,
        saved: Saved,
        others: Callable[[], Mapping[str, Mapping[str, Column]]],
        scribe: Scribe,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.told = saved.told
        self._folder, self._pipeline, self._seed = folder, pipeline, saved.seed
        self._others, self._scribe, self._clock = others, scribe, clock
        self._failures: dict[str, str | None] = {LEARNT: None, RECENT: None}
        self._sizes = {LEARNT: 0, RECENT: 0}  # As last written. 0 after a failure.
        self._recent_at = self._learnt_at = clock()

    @property
    def problem(self) -> str | None:
        """Why the state is not being saved, if so."""
        if cause := self._failures[RECENT] or self._failures[LEARNT]:
            return f"cannot save to {self._folder} ({cause}): detection goes on, but a restart loses what is learnt"
        return None

    def tend(self, *, flooded: bool) -> None:
        """Save whatever is due."""
        now = self._clock()
        rest = max(LEARNT_SECONDS, 86_400 * self._sizes[LEARNT] / LEARNT_BYTES_PER_DAY)
        if now - self._learnt_at >= (rest if self._sizes[LEARNT] else FIRST_SECONDS):
            self.save()
        elif (flooded or self._failures[RECENT]) and now - self._recent_at >= RECENT_SECONDS:
            self.save_recent()

    def save_recent(self) -> None:
        """Save the open incidents and the exceptions."""
        self._save_recent(self._pipeline.state())

    def save(self) -> None:
        """Save everything."""
        detector, self._learnt_at = self._pipeline.state(), self._clock()
        self._save_recent(detector)
        saved = Saved(self._seed, self.told, {**self._others(), DETECTOR: detector})
        self._scribe.later(lambda: self._write(LEARNT, saved))

    def wait(self) -> None:
        """Return once the saves so far are on the disk, or have failed."""
        self._scribe.wait()

    def _save_recent(self, detector: Mapping[str, Column]) -> None:
        self._recent_at = self._clock()
        saved = Saved(self._seed, self.told, {DETECTOR: {name: detector[name] for name in RECENT_ARRAYS}})
        self._scribe.later(lambda: self._write(RECENT, saved))

    def _write(self, name: str, saved: Saved) -> None:
        before = self.problem
        try:
            self._sizes[name], self._failures[name] = write_state(self._folder / name, saved), None
        except OSError as error:
            self._sizes[name], self._failures[name] = 0, error.strerror or str(error)
        if self.problem and not before:
            log.warning("%s", self.problem)
        elif before and not self.problem:
            log.info("%s can be written again", self._folder)
