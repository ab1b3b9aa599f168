"""Runs the add-ons, so that the failure of one stops neither the others nor detection."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from burstwatch.agent.addon import Addon
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.agent.service.live_addon import Context, LiveAddon
from burstwatch.agent.service.registry import ADDONS
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.wire.status import Status
from burstwatch.config.settings import Settings

log = logging.getLogger(__name__)
Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=LiveAddon)

FAILURE_SECONDS = 600  # A failure stays in the status, and out of the log, until it has not recurred for this long.


class Addons(Addon):
    """All the add-ons as one."""

    def __init__(self, scribe: Scribe) -> None:
        self._scribe = scribe
        self._running: dict[str, LiveAddon] = {}
        self._built_for: dict[str, object] = {}
        self._carried: dict[str, Mapping[str, Column]] = {}  # The state of those that are between two builds.
        self._failures: dict[str, tuple[float, str]] = {}
        self._status: Status | None = None

    def build(self, settings: Settings, context: Context) -> None:
        """Build those whose settings are new. After an InputError, call it again with settings that were good."""
        wanted = {name: (context.agent, entry.depends(settings)) for name, entry in ADDONS.items()}
        for name, entry in ADDONS.items():
            if wanted[name] == self._built_for.get(name):
                continue
            if name in self._running:
                self._carried[name] = self._call(name, lambda addon: addon.state()) or {}
                self._close(name)  # First, since the new one may need the same file or port.
            self._built_for.pop(name, None)
            if addon := entry.build(settings, context):
                self._running[name] = addon
                self._running = {each: self._running[each] for each in ADDONS if each in self._running}
            self._built_for[name] = wanted[name]
            self.restore({name: self._carried.pop(name, {})})

    def find(self, kind: type[Kind]) -> Kind:
        """The add-on of this class. Raises ValueError if it does not run."""
        for addon in self._running.values():
            if isinstance(addon, kind):
                return addon
        raise ValueError(f"this agent runs without {kind.__name__.lower()}")

    def each(self, hook: Callable[[LiveAddon], Result]) -> dict[str, Result]:
        """Call a hook of each add-on. Returns the results that are not None, by name."""
        return {name: result for name in self._running if (result := self._call(name, hook)) is not None}

    def gather(self, hook: Callable[[LiveAddon], Sequence[Incident]]) -> list[Incident]:
        """The incidents that a hook gives for each add-on."""
        return [incident for incidents in self.each(hook).values() for incident in incidents]

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        return self.gather(lambda addon: addon.on_flows(flows))

    def on_evidence(self, evidence: Evidence) -> None:
        self.each(lambda addon: addon.on_evidence(evidence))

    def on_time(self, now: float) -> Sequence[Incident]:
        return self.gather(lambda addon: addon.on_time(now))

    def on_incident(self, incident: Incident) -> None:
        self.each(lambda addon: addon.on_incident(incident))

    def report(self, status: Status) -> Status:
        """Let each add-on amend the status, and then see the whole."""
        now = time.monotonic()
        self._failures = {name: failure for name, failure in self._failures.items() if failure[0] > now}
        status = status.troubled(*(problem for _, problem in self._failures.values()))
        for name in self._running:
            status = self._call(name, lambda addon: addon.amend(status)) or status  # noqa: B023 (called at once)
        self._status = status
        self.each(lambda addon: addon.on_status(status))
        return status

    def restore(self, states: Mapping[str, Mapping[str, Column]]) -> None:
        """Hand each add-on its saved state."""
        for name, addon in self._running.items():
            try:
                if states.get(name):
                    addon.restore(states[name])
            except ValueError as error:
                log.warning("the %s's saved state cannot be used (%s): it starts afresh", name, error)

    def close(self, *, clean: bool = True) -> None:
        """Close them all. Unless `clean`, none is told that the agent has stopped, so a broker calls it lost."""
        if not clean:
            self._status = None
        for name in reversed(list(self._running)):
            self._close(name)

    def _close(self, name: str) -> None:
        self._scribe.wait()
        if status := self._status:
            self._call(name, lambda addon: addon.on_status(replace(status, state="stopped")))
        self._call(name, lambda addon: addon.close())
        del self._running[name]

    def _call(self, name: str, hook: Callable[[LiveAddon], Result]) -> Result | None:
        try:
            return hook(self._running[name])
        except Exception as error:
            problem = f"the {name} add-on failed ({type(error).__name__}: {error}); detection goes on"
            if name not in self._failures:
                log.error("%s", problem)
            self._failures[name] = time.monotonic() + FAILURE_SECONDS, problem
            return None
