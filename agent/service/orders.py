"""The server's commands: gathered on the connection's thread, carried out once on the detecting one, and answered."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from burstwatch.agent.wire.commands import Feedback, ModelChunk
from burstwatch.agent.wire.status import MAX_OUTCOMES, Outcome
from burstwatch.config.errors import InputError

log = logging.getLogger(__name__)

MAX_WAITING = 64  # Commands. The server sends again what it gets no outcome for.
STALE_SECONDS = 3600  # Parts of a model are kept this long for the rest to come, over any number of connections.


@dataclass(frozen=True)
class Model:
    """A model file that has arrived whole, and is yet to be checked."""

    id: str
    sha256: str
    content: bytes


class Orders:
    """One model is gathered at a time: a chunk of another discards it. A command that comes again is not redone."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.outcomes: tuple[Outcome, ...] = ()
        self._wake = wake
        self._waiting: dict[str, Feedback | Model | Outcome] = {}
        self._gathering: tuple[str, str, int] | None = None
        self._parts: dict[int, bytes] = {}
        self._last_part_at = 0.0

    def receive(self, command: Feedback | ModelChunk) -> None:
        """Take a command, on the connection's thread."""
        if command.id in self._waiting or len(self._waiting) >= MAX_WAITING:
            return
        if any(outcome.id == command.id for outcome in self.outcomes):
            return  # Its outcome is in the retained status.
        if order := command if isinstance(command, Feedback) else self._gather(command):
            self._waiting[command.id] = order
            self._wake()

    def carry_out(self, act: Callable[[Feedback | Model], str]) -> bool:
        """Do the next order, and say whether there was one. `act` returns a remark, or raises to refuse."""
        if self._parts and time.monotonic() > self._last_part_at + STALE_SECONDS:
            self._parts = {}
        if not self._waiting:
            return False
        order = next(iter(self._waiting.copy().values()))
        try:
            outcome = order if isinstance(order, Outcome) else Outcome(order.id, True, act(order))
        except (InputError, ValueError) as error:
            outcome = Outcome(order.id, False, str(error))
        except Exception as error:  # No command may end detection.
            outcome = Outcome(order.id, False, f"{type(error).__name__}: {error}")
        if not outcome.ok:
            log.warning("refused a command from the server: %s", outcome.detail)
        self.outcomes = (*self.outcomes, outcome)[-MAX_OUTCOMES:]
        del self._waiting[order.id]
        if self._waiting:
            self._wake()
        return True

    def _gather(self, chunk: ModelChunk) -> Model | Outcome | None:
        if any(isinstance(order, Model) for order in self._waiting.copy().values()):
            return None  # Memory is for one model.
        try:
            content = chunk.content()
        except ValueError as error:
            return Outcome(chunk.id, False, str(error))
        self._last_part_at = time.monotonic()
        if self._gathering != (chunk.id, chunk.sha256, chunk.size):
            self._gathering, self._parts = (chunk.id, chunk.sha256, chunk.size), {}
        parts = self._parts
        parts[chunk.index] = content
        if len(parts) < chunk.count:
            return None
        self._parts = {}
        return Model(chunk.id, chunk.sha256, b"".join(parts[index] for index in range(chunk.count)))
