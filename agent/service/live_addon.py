"""The further hooks that an add-on has in an agent that stays up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from burstwatch.agent.addon import Addon
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.incident import Incident
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.sources.live import Source
from burstwatch.agent.wire.commands import Feedback, ModelChunk
from burstwatch.agent.wire.status import Status
from burstwatch.config.settings import Settings

Verdict = Literal["normal", "attack"]


@dataclass(frozen=True)
class Context:
    """What an add-on may need to know of the agent that it is built for."""

    agent: str
    boot: str
    install: str  # The same in every run on this state folder, and not to be guessed.
    folder: Path  # The state folder. It may be full, read-only or absent.
    json: bool
    scribe: Scribe  # Give it whatever waits for the disk. Its jobs are done before any add-on is closed.
    on_command: Callable[[Feedback | ModelChunk], None]  # Takes the server's commands, on any thread.


@dataclass(frozen=True)
class Figure:
    """A number for Prometheus, under the prefix `burstwatch_`. A name that ends in `_total` is a counter's."""

    name: str
    about: str
    value: float
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Overview:
    """The whole agent at one moment."""

    status: Status
    incidents: Sequence[Incident]  # Those that are open, as they stand now.
    pps: float  # Over the last minute.
    bps: float
    bytes: int  # Since the start.
    figures: Callable[[], Sequence[Figure]]  # Gathers the add-ons' own. Only for the detecting thread.


class LiveAddon(Addon):
    """Override what you need. These hooks too run on the detecting thread."""

    def on_detector(self, pipeline: Pipeline) -> None:
        """Learn the detector, for an add-on that changes what it sees: at the start, and after each reload."""

    def on_source(self, source: Source) -> None:
        """Learn where the flows come from: at the start, and after each reload."""

    def configure(self, settings: Settings) -> None:
        """Learn the settings in force, with the interfaces' networks in `detect.local`: at the start, and on change."""

    def amend(self, status: Status) -> Status:
        """Add to the status what only this add-on knows, such as its problems. Called about once a second."""
        return status

    def on_status(self, status: Status) -> None:
        """See the whole status. The last one before `close` says "stopped"."""

    def on_overview(self, overview: Overview) -> None:
        """See the whole agent, after each status."""

    def figures(self) -> Sequence[Figure]:
        """The add-on's own metrics."""
        return ()

    def facts(self) -> Mapping[str, str]:
        """Lines for `burstwatch status`, by their labels."""
        return {}

    def open_incidents(self) -> Sequence[Incident]:
        """The add-on's own incidents that are open."""
        return ()

    def feedback(self, incident: Incident, verdict: Verdict) -> None:
        """Learn the operator's verdict on any incident."""

    def state(self) -> Mapping[str, Column]:
        """A copy of what to keep across a restart. It is saved seldom."""
        return {}

    def restore(self, state: Mapping[str, Column]) -> None:
        """Go on from a `state()` that was not empty. Raises ValueError if it cannot be used."""
