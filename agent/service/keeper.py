"""When the state is saved: at once where a crash would lose an incident, and otherwise seldom, to spare the flash."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.service.state import DETECTOR, LEARNT, RECENT, RECENT_ARRAYS, Saved, write_state

log = logging.getLogger(__name__)

FIRST_SECONDS = 600  # Until the first save of all that is learnt.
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
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.told = saved.told
        self._folder, self._pipeline, self._seed, self._others, self._clock = (
            folder,
            pipeline,
            saved.seed,
            others,
            clock,
        )
        self._failures: dict[str, str | None] = {LEARNT: None, RECENT: None}
        self._recent_at = clock()
        self._learnt_due = clock() + FIRST_SECONDS
        self._writer: threading.Thread | None = None

    @property
    def problem(self) -> str | None:
        """Why the state is not being saved, if so."""
        if cause := self._failures[RECENT] or self._failures[LEARNT]:
            return f"cannot save to {self._folder} ({cause}): detection goes on, but a restart loses what is learnt"
        return None

    def tend(self, *, flooded: bool) -> None:
        """Save whatever is due. The large file is written by a thread, since a memory card can take seconds."""
        now = self._clock()
        if now >= self._learnt_due and not (self._writer and self._writer.is_alive()):
            self._writer = threading.Thread(target=self._write_learnt, args=[self._snapshot()], name="state")
            self._writer.start()
        elif (flooded or self._failures[RECENT]) and now - self._recent_at >= RECENT_SECONDS:
            self.save_recent()

    def save_recent(self) -> None:
        """Save the open incidents and the exceptions."""
        self._write_recent(self._pipeline.state())

    def save_soon(self) -> None:
        """Save the open incidents and the exceptions now, and the rest at the next `tend`."""
        self.save_recent()
        self._learnt_due = self._clock()

    def save(self) -> None:
        """Save everything, and wait for it."""
        self.wait()
        self._write_learnt(self._snapshot())

    def wait(self) -> None:
        """Let a save that is under way finish."""
        if self._writer:
            self._writer.join()

    def _snapshot(self) -> Saved:
        detector = self._pipeline.state()
        self._write_recent(detector)
        return Saved(self._seed, self.told, {**self._others(), DETECTOR: detector})

    def _write_recent(self, detector: Mapping[str, Column]) -> None:
        self._recent_at = self._clock()
        self._write(RECENT, Saved(self._seed, self.told, {DETECTOR: {name: detector[name] for name in RECENT_ARRAYS}}))

    def _write_learnt(self, saved: Saved) -> None:
        size = self._write(LEARNT, saved)
        wait = max(LEARNT_SECONDS, 86_400 * size / LEARNT_BYTES_PER_DAY) if size else FIRST_SECONDS
        self._learnt_due = self._clock() + wait

    def _write(self, name: str, saved: Saved) -> int:
        before, size = self.problem, 0
        try:
            size, self._failures[name] = write_state(self._folder / name, saved), None
        except OSError as error:
            self._failures[name] = error.strerror or str(error)
        if self.problem and not before:
            log.warning("%s", self.problem)
        elif before and not self.problem:
            log.info("%s can be written again", self._folder)
        return size
