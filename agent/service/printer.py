"""Events on standard output, where a pipe that is closed or not being read must not stop detection."""

import contextlib
import logging
import os
import queue
import sys
import threading

from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import describe
from burstwatch.agent.service.live_addon import LiveAddon
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.wire.status import Status

log = logging.getLogger(__name__)

MAX_WAITING = 1000  # Events, of at most 1 KB each.
FLUSH_SECONDS = 1
_STANDARD_OUTPUT = 1


class Printer(LiveAddon):
    """Every event as a line of JSON, or each opening and close as a paragraph."""

    def __init__(self, scribe: Scribe, *, json: bool) -> None:
        self._scribe, self._json = scribe, json
        self._problem: str | None = None
        self._waiting: queue.Queue[str | None] = queue.Queue(MAX_WAITING)
        self._thread = threading.Thread(target=self._run, name="printer", daemon=True)
        if sys.stdout:  # Otherwise it was closed from the start, and its number now belongs to some other file.
            self._thread.start()

    def on_incident(self, incident: Incident) -> None:
        if self._thread.is_alive() and (self._json or incident.event != "update"):
            text = f"{incident.to_json()}\n" if self._json else f"{describe(incident)}\n\n"
            self._scribe.later(lambda: self._queue(text))  # So that whatever has been printed is also stored.

    def amend(self, status: Status) -> Status:
        return status.troubled(self._problem)

    def close(self) -> None:
        if self._thread.is_alive():
            with contextlib.suppress(queue.Full):
                self._waiting.put(None, timeout=FLUSH_SECONDS)
                self._thread.join(FLUSH_SECONDS)

    def _queue(self, text: str) -> None:
        try:
            self._waiting.put_nowait(text)
        except queue.Full:
            self._fail("nothing reads it")

    def _run(self) -> None:
        # Not through sys.stdout: a thread stuck with that one's lock would keep the process from ending.
        while (text := self._waiting.get()) is not None:
            left = text.encode(sys.stdout.encoding or "utf-8", errors="replace")
            try:
                while left:
                    left = left[os.write(_STANDARD_OUTPUT, left) :]
                self._problem = None
            except OSError as error:
                self._fail(error.strerror)

    def _fail(self, cause: object) -> None:
        problem = f"cannot print to standard output ({cause}): detection goes on, see `burstwatch incidents`"
        if not self._problem:
            log.warning("%s", problem)
        self._problem = problem
