"""The thread that waits for the disk, since a memory card can take a second over a write just when a flood begins."""

import logging
import queue
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)

MAX_WAITING = 1000  # Jobs. Only a disk that is further behind than this holds up detection.


class Scribe:
    """Does jobs in the order in which they were given, so whatever a crash leaves on the disk is a true past."""

    def __init__(self) -> None:
        self._jobs: queue.Queue[Callable[[], object] | None] = queue.Queue(MAX_WAITING)
        threading.Thread(target=self._run, name="scribe", daemon=True).start()

    def later(self, job: Callable[[], object]) -> None:
        """Have a job done."""
        self._jobs.put(job)

    def wait(self) -> None:
        """Return once every job is done."""
        self._jobs.join()

    def close(self) -> None:
        """End the thread after the last job."""
        self._jobs.put(None)
        self.wait()

    def _run(self) -> None:
        while job := self._jobs.get():
            try:
                job()
            except Exception as error:  # The jobs after it must still be done.
                log.error("a write failed (%s: %s); detection goes on", type(error).__name__, error)
            self._jobs.task_done()
        self._jobs.task_done()
