"""A copy of what the agent has learnt, for a rehearsal that must leave the real one alone."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from burstwatch.agent.columns import Column
from burstwatch.agent.service.control import ask
from burstwatch.agent.service.state import DETECTOR, SITE, recall
from burstwatch.config.detect import DetectSettings
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network, parse_network


class Learnt(NamedTuple):
    """`state` is for `Pipeline(seed=seed).restore`. `local` is empty until the agent's first full save."""

    seed: int
    state: Mapping[str, Column]
    local: tuple[Network, ...]


def read_learnt(folder: Path) -> Learnt | None:
    """What the agent on this folder has learnt, or None if it has saved nothing. One that runs is asked to save first.

    Raises InputError if a file cannot be used, and leaves it where it is.
    """

    def refuse(path: Path, error: Exception) -> None:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or f'damaged or from another release ({error})'}")

    with contextlib.suppress(InputError):
        ask(folder, "save")
    _, saved = recall(folder, DetectSettings(), refuse)
    if not saved.parts:
        return None
    local = saved.parts[SITE]["local"].tolist() if SITE in saved.parts else ()
    return Learnt(saved.seed, saved.parts[DETECTOR], tuple(map(parse_network, local)))
