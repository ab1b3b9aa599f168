"""A copy of what the agent has learnt, for a rehearsal that must leave the real one alone."""

import contextlib
import logging

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.service.control import ask
from burstwatch.agent.service.folder import state_folder
from burstwatch.agent.service.state import recall
from burstwatch.config.errors import InputError
from burstwatch.config.settings import Settings

log = logging.getLogger(__name__)


def learnt_copy(settings: Settings) -> Pipeline | None:
    """The agent's detector with its baselines, exceptions and open incidents, or None if it has saved nothing.

    An agent that is running is first asked to save.
    """
    folder = state_folder(settings)
    with contextlib.suppress(InputError):
        ask(folder, "save")
    pipeline, saved = recall(folder, settings.detect, lambda path, error: log.warning("%s: %s", path, error))
    return pipeline if saved.parts else None
