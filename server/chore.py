"""Work that recurs, each kind on a thread of its own, so that a slow one delays no other."""

import logging
import threading
from collections.abc import Callable

from burstwatch.server.store.database import UNAVAILABLE, cause
from burstwatch.server.throttle import Warnings

BREATH_SECONDS = 0.05  # The least pause between two rounds, in which other writers get their turn.

_log = logging.getLogger(__name__)


class Chore:
    """Calls `work` every `seconds`, and sooner when it returns True or is woken. No failure ends it."""

    def __init__(self, name: str, seconds: float, work: Callable[[], bool | None]) -> None:
        self._name, self._seconds, self._work = name, seconds, work
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._warnings = Warnings(_log)
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        """Begin with a round."""
        self._thread.start()

    def wake(self) -> None:
        """Ask for a round now, from any thread."""
        self._woken.set()

    def stop(self) -> None:
        """Wait for the current round to end."""
        self._stopping.set()
        self._woken.set()
        self._thread.join()

    def _run(self) -> None:
        while True:
            self._woken.clear()
            has_more = self._round()
            if self._stopping.wait(BREATH_SECONDS):
                return
            if not has_more:
                self._woken.wait(self._seconds)

    def _round(self) -> bool | None:
        try:
            return self._work()
        except UNAVAILABLE as error:
            self._warnings.seldom("database", f"{self._name} waits for the database: {cause(error)}")
        except Exception as error:
            self._warnings.seldom("failure", f"{self._name} failed: {type(error).__name__}: {cause(error)}")
        return False
