"""Watches each local host's behaviour with a MemStream model."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from burstwatch.agent.addon import Addon
from burstwatch.agent.addresses import unpack
from burstwatch.agent.behaviour.conversations import host_keys
from burstwatch.agent.behaviour.features import NEVER
from burstwatch.agent.behaviour.host import NEWCOMER_WINDOWS, Host
from burstwatch.agent.behaviour.meter import Meter
from burstwatch.agent.behaviour.model import HostKey, HostModel, check_model
from burstwatch.agent.behaviour.state import load_hosts, save_hosts
from burstwatch.agent.behaviour.window import Window
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.config.settings import Settings
from burstwatch.models.file import ModelError, ModelFile
from burstwatch.models.memstream import KIND

# Idle windows after which a host gives up its place to another: a newcomer's, and a settled host's. Forged
# addresses therefore push out only each other.
_NEWCOMER_IDLE, _SETTLED_IDLE = 10, 1440

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelStatus:
    """`digest` is the SHA-256 of the model that runs. Of the `hosts` followed, `learning` are in their first day."""

    digest: str | None = None
    runtime: str = ""
    hosts: int = 0
    learning: int = 0
    problems: tuple[str, ...] = ()


class ModelAddon(Addon):
    """Raises `anomaly` incidents. It is idle until it has a model, and its hooks never raise."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._meter = Meter(settings.detect)
        self._model: HostModel | None = None
        self._hosts: dict[HostKey, Host] = {}
        self._due: list[Incident] = []  # Events that arose outside a hook.
        self._failure: str | None = None
        self._crowded = self._saw_flows = False
        self._now = 0.0
        if settings.model.path:
            self._install(HostModel(ModelFile.read(settings.model.path, KIND), settings.model.runtime))

    def swap(self, raw: bytes, name: str, sha256: str | None = None) -> None:
        """Run the model in these bytes from now on. Raises ModelError, and keeps the old one, if it is unfit."""
        model = check_model(raw, name, sha256, self._settings.model.runtime)
        if self._failure or self._model is None or model.digest != self._model.digest:
            try:
                self._install(model)
            except ValueError as error:
                raise ModelError(f"{name}: it fails on this site's hosts: {error}") from None

    def configure(self, settings: Settings) -> None:
        """Change the networks and the number of hosts, and keep what has been learnt."""
        self._settings = settings
        trained = self._model.local if self._model else ()
        self._meter.settings = replace(settings.detect, local=tuple(dict.fromkeys(settings.detect.local + trained)))
        for key in list(self._hosts)[settings.model.hosts :]:
            self._due += self._hosts.pop(key).close(self._now)

    def state(self) -> dict[str, Column]:
        """A copy of all that is worth keeping across a restart."""
        return save_hosts(self._hosts, self._model) if self._model else {}

    def restore(self, state: Mapping[str, Column]) -> None:
        """Go on from `state()`, before any flows. Raises ValueError, and changes nothing, if it cannot be used."""
        if self._model and state:
            self._hosts = load_hosts(state, self._model, self._settings.model.hosts)

    def status(self) -> ModelStatus:
        """How the model is doing."""
        if self._model is None or self._failure:
            return ModelStatus(problems=(self._failure,) if self._failure else ())
        learning = sum(host.is_new for host in self._hosts.values())
        problems = (self._crowding(),) if self._crowded else ()
        return ModelStatus(self._model.digest, self._model.stranger.runtime, len(self._hosts), learning, problems)

    def open_incidents(self) -> list[Incident]:
        """The anomalies that are open, as they stand now."""
        return [host.incident for host in self._hosts.values() if host.incident and host.is_open]

    def feedback(self, incident: Incident, verdict: Literal["normal", "attack"]) -> None:
        """Learn from the operator, of a host's latest anomaly. "Normal" makes a habit of it, and "attack" never."""
        for host in self._hosts.values():
            if host.incident and host.incident.id == incident.id:
                if verdict == "attack":
                    host.accepted = NEVER
                elif not self._failure:
                    host.accept()
                    self._due += host.close(self._now)

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        self._saw_flows |= len(flows) > 0
        return self._guarded(lambda: self._meter.feed(flows))

    def on_time(self, now: float) -> Sequence[Incident]:
        return self._guarded(lambda: self._meter.advance(now))

    def on_end(self) -> Sequence[Incident]:
        events = self._guarded(self._meter.finish)
        if self._model and self._saw_flows and not (self._hosts or self._failure):
            log.warning("the model watched nobody, since no local host sent anything: name your networks with --local")
        return events + self._close_all()

    def on_incident(self, incident: Incident) -> None:
        self._meter.floods.note(incident)

    def _install(self, model: HostModel) -> None:
        self._hosts = load_hosts(self.state(), model, len(self._hosts)) if self._model else {}
        if self._failure:
            self._meter = Meter(self._settings.detect)
        self._model, self._failure = model, None
        self.configure(self._settings)

    def _guarded(self, windows: Callable[[], Iterable[Window]]) -> list[Incident]:
        events, self._due = self._due, []
        if self._model is None or self._failure:
            return events
        try:
            for window in windows():
                self._now = window.end
                rows = self._admit(window, self._model)
                for key, host in self._hosts.items():
                    events += host.judge(window, rows.get(key))
        except Exception as error:  # Whatever a model does, flood detection goes on.
            self._failure = f"the model failed and is switched off; flood detection goes on ({error!r:.120})"
            log.warning("%s", self._failure)
            events += self._close_all()
        return events

    def _close_all(self) -> list[Incident]:
        return [event for host in self._hosts.values() for event in host.close(self._now)]

    def _admit(self, window: Window, model: HostModel) -> dict[HostKey, int]:
        """Follow the window's new hosts as far as there is room, and give every host's row."""
        rows = {(high, low): row for row, (high, low) in enumerate(window.hosts.tolist())}
        new = [key for key, row in rows.items() if key not in self._hosts and not window.disturbed[row]]
        new.sort(key=lambda key: (not model.knows(key), -window.packets[rows[key]]))
        if new:
            spare = [key for key, host in self._hosts.items() if key not in rows and _is_spare(host)]
            spare.sort(key=lambda key: (not self._hosts[key].is_new, -self._hosts[key].idle))
            for key in spare[: max(len(self._hosts) + len(new) - self._settings.model.hosts, 0)]:
                del self._hosts[key]
        room = self._settings.model.hosts - len(self._hosts)
        for key in new[:room]:
            age = NEWCOMER_WINDOWS if model.knows(key) else 0
            self._hosts[key] = Host(str(unpack(window.hosts[rows[key]])), model.memory_for(key), age=age)
        if len(new) > room and not self._crowded:
            log.warning("%s", self._crowding())
        self._crowded = len(new) > room or (self._crowded and not new)
        self._meter.followed = host_keys(np.array(list(self._hosts), np.uint64).reshape(-1, 2))
        return rows

    def _crowding(self) -> str:
        return f"the model follows {self._settings.model.hosts} hosts, and there are more: raise hosts under [model]"


def _is_spare(host: Host) -> bool:
    # A host that has been silent for most of its life never settled, however old it is.
    settled = host.age - host.idle >= NEWCOMER_WINDOWS
    return not host.is_open and host.idle >= (_SETTLED_IDLE if settled else _NEWCOMER_IDLE)
