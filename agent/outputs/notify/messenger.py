"""The thread that takes one receiver's notices to it, in order, so that a slow receiver delays nothing else."""

import logging
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.agent.outputs.notify.receiver import Failure, Receiver

log = logging.getLogger(__name__)

RETRY_SECONDS = (1.0, 30.0)  # The first and the longest wait. Short, since a flooded line may clear at any moment.
GIVE_UP_SECONDS = 86_400  # A notice of this age is dropped when it next fails.
MAX_WAITING = 1000  # For one receiver. Past it the oldest is dropped.
STOP_SECONDS = 2


@dataclass(frozen=True)
class Waiting:
    """A notice as it is stored, and how often it has failed."""

    number: int
    stored: Any
    tries: int


class Tray(Protocol):
    """Where one receiver's notices wait."""

    def take(self) -> Waiting | None:
        """The oldest. It stays until it is removed."""

    def remove(self, waiting: Waiting) -> None:
        """Forget it."""

    def postpone(self, waiting: Waiting, seconds: float) -> None:
        """Count a failure. Nobody is to try again for this long."""


class Messenger:
    """Looks into the tray when woken, and every `poll` seconds if others fill it too."""

    def __init__(self, receiver: Receiver, tray: Tray, poll: float | None = None) -> None:
        self.receiver = receiver
        self.failure: str | None = None  # Why the last attempt failed, until one succeeds.
        self.sent = self.lost = 0
        self._tray, self._poll = tray, poll
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"notify {receiver.name}", daemon=True)

    def start(self) -> None:
        """Begin with what is waiting."""
        self._thread.start()

    def is_failing(self) -> bool:
        """Whether the last attempt failed."""
        return self.failure is not None

    def wake(self) -> None:
        """Look into the tray now, unless waiting to try again."""
        self._woken.set()

    def _run(self) -> None:
        while True:
            self._woken.clear()
            try:
                waiting = self._tray.take()
                pause = self._deliver(waiting) if waiting else 0
            except Exception as error:  # Of any kind: a thread that died would end all notifications, in silence.
                if self._stopping.is_set():
                    return
                self._fail(f"its queue cannot be used ({type(error).__name__})")
                waiting, pause = None, RETRY_SECONDS[0]
            if pause:
                if self._stopping.wait(pause):
                    return
            elif not waiting:
                if self._stopping.is_set():
                    return
                self._woken.wait(self._poll)

    def _deliver(self, waiting: Waiting) -> float:
        """One attempt. Returns the seconds until the next, or 0 if this notice is done with."""
        try:
            notice = Notice.from_stored(waiting.stored)
        except ValueError as error:
            self._give_up(waiting, "a notification", str(error))
            return 0
        if failure := attempt(self.receiver, notice):
            self._fail(str(failure))
            worn_out = waiting.tries + 1 == self.receiver.most_tries or time.time() > notice.created + GIVE_UP_SECONDS
            if failure.final or worn_out:
                self._give_up(waiting, repr(notice.title), str(failure))
                return 0
            pause: float = max(min(RETRY_SECONDS[0] * 2 ** min(waiting.tries, 16), RETRY_SECONDS[1]), failure.wait)
            self._tray.postpone(waiting, pause)
            return pause
        self._tray.remove(waiting)
        if self.failure:
            log.info("%s takes notifications again", self.receiver.name)
        self.sent, self.failure = self.sent + 1, None
        return 0

    def _give_up(self, waiting: Waiting, what: str, cause: str) -> None:
        self._tray.remove(waiting)
        self.lost += 1
        log.warning("gave up telling %s of %s: %s", self.receiver.name, what, cause)

    def _fail(self, cause: str) -> None:
        if cause != self.failure:
            log.warning("cannot notify %s: %s", self.receiver.name, cause)
        self.failure = cause


def attempt(receiver: Receiver, notice: Notice) -> Failure | None:
    """Send once, and return what went wrong."""
    try:
        receiver.send(notice)
    except Failure as failure:
        return failure
    except Exception as error:  # Its words might hold a secret.
        return Failure(f"the notification could not be made ({type(error).__name__})", final=True)
    return None


def stop_all(messengers: Iterable[Messenger]) -> None:
    """Give them a moment, together, to deliver what waits. The rest stays in the trays."""
    running = [each for each in messengers if each._thread.is_alive()]
    deadline = time.monotonic() + STOP_SECONDS
    for each in running:
        each._stopping.set()
        each.wake()
    for each in running:
        each._thread.join(max(deadline - time.monotonic(), 0))
