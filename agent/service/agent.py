"""The live agent without its loop: a source, the detector, the add-ons, and what they remember."""

import logging
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.exemptions import Exemption
from burstwatch.agent.incident import Incident
from burstwatch.agent.service.addons import Addons
from burstwatch.agent.service.files import set_aside
from burstwatch.agent.service.history import History
from burstwatch.agent.service.keeper import Keeper
from burstwatch.agent.service.live_addon import Context, Figure, Overview, Verdict
from burstwatch.agent.service.meter import Meter
from burstwatch.agent.service.models import Models
from burstwatch.agent.service.orders import Model, Orders
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.service.state import SITE, recall
from burstwatch.agent.service.vitals import Vitals
from burstwatch.agent.sources.live import Source
from burstwatch.agent.watch import Watch
from burstwatch.agent.wire.commands import Feedback
from burstwatch.agent.wire.status import Status
from burstwatch.config.detect import PRIVATE_RANGES
from burstwatch.config.errors import InputError
from burstwatch.config.settings import Settings
from burstwatch.config.sources import SourceSettings

log = logging.getLogger(__name__)
Opener = Callable[[SourceSettings], Source]

TEND_SECONDS = 0.95  # Just under the beat of a quiet source, so that each beat is used.


class Agent:
    """`settings.name` must be set. All runs on one thread; others call `wake` when they have work for it."""

    def __init__(
        self, settings: Settings, folder: Path, *, json: bool, wake: Callable[[], None], open_source: Opener
    ) -> None:
        self._open = open_source
        self.settings = self._given = settings  # Those in force also have the interfaces' networks.
        self._scribe = Scribe()
        self.meter, self.vitals, self.addons = Meter(), Vitals(), Addons(self._scribe)
        self._orders = Orders(wake)
        pipeline, saved = recall(folder, settings.detect, _unusable)
        self._context = Context(
            str(settings.name), secrets.token_hex(6), saved.install, folder, json, self._scribe, self._orders.receive
        )
        self._version, self._began = version("burstwatch"), time.monotonic()
        self._advanced = self._tended_at = 0.0
        self._recorded = 0  # The number of the last event that the saved state reflects.
        self._problem: str | None = None
        self.watch = Watch(pipeline, [self.addons], agent=self._context.agent, boot=self._context.boot)
        self.keeper = Keeper(folder, pipeline, saved, self._other_state, self._scribe)
        self.source = open_source(settings.sources)
        try:
            self.addons.build(settings, self._context)
        except BaseException:
            self.close(clean=False)
            raise
        self._settle()
        self.addons.restore(saved.parts)
        self._recover()

    def step(self) -> None:
        """Take what the source has, and do what is due. Call it after each wait."""
        if len(flows := self.source.read()):
            self.meter.add(flows)
            self.watch.feed(flows)
        if self.source.delivered != self._advanced:
            self._advanced = self.source.delivered
            self.watch.advance(self._advanced)
        self._record()
        if self._orders.carry_out(self._obey):
            self.report()
        if time.monotonic() >= self._tended_at + TEND_SECONDS:
            self._tended_at = time.monotonic()
            self.meter.mark()
            if self._in_force() != self.settings:
                self._settle()
            incidents = self.open_incidents()
            self.keeper.tend(flooded=any(incident.is_flood for incident in incidents))
            self._report(incidents)

    def reload(self, read: Callable[[], Settings]) -> None:
        """Change to the settings that `read` gives, or keep the old ones if those are bad."""
        try:
            settings = read()
            if settings.state != self._given.state:
                raise InputError("the state folder can change only with a restart")
            self._change_to(settings)
            self._problem = None
            log.info("reloaded the settings")
        except InputError as error:
            self._problem = f"kept the old settings, since the new ones are bad: {error}"
            log.error("%s", self._problem)
        self._settle()
        self._close_orphans()

    def report(self) -> Status:
        """The status as of now, which the add-ons also get."""
        return self._report(self.open_incidents())

    def open_incidents(self) -> list[Incident]:
        """The detector's and the add-ons', as they stand now."""
        return [*self.watch.pipeline.open_incidents(), *self.addons.gather(lambda addon: addon.open_incidents())]

    def as_they_stand(self, incidents: Iterable[Incident]) -> list[Incident]:
        """Remembered events, with the present figures of those that are open."""
        now = {incident.id: incident for incident in self.open_incidents()}
        return [replace(now.get(old.id, old), agent=old.agent, boot=old.boot, seq=old.seq) for old in incidents]

    def incident(self, id: str) -> Incident:
        """The incident whose id begins so. Raises ValueError unless there is just one."""
        found = self.addons.find(History).beginning_with(id.strip().lower()) if id.strip() else []
        if len(found) != 1:
            subject = "several incidents have an id beginning" if found else "this agent remembers no incident"
            raise ValueError(f"{subject} {id[:64]!r}: see `burstwatch incidents`")
        return self.as_they_stand(found)[0]

    def feedback(self, incident: Incident, verdict: Verdict) -> Exemption | None:
        """Learn from the operator, and save it. Raises ValueError if there is no room for another exception."""
        exemption = self.watch.pipeline.feedback(incident, verdict)
        self.addons.each(lambda addon: addon.feedback(incident, verdict))
        self.keeper.save()
        log.info("incident %s was marked as %s", incident.id, verdict)
        return exemption

    def close(self, *, clean: bool = True) -> None:
        """Open incidents stay open for the next run. After a fault, the state is not trusted, and so not saved."""
        self.source.close()
        if clean:
            self.keeper.save()
            self.keeper.wait()
            self.report()
        self.addons.close(clean=clean)
        self._scribe.close()

    def _report(self, incidents: Sequence[Incident]) -> Status:
        health = self.source.health()
        status = Status(
            state="online",
            boot=self.watch.boot,
            version=self._version,
            uptime=round(time.monotonic() - self._began),
            source=self.source.name,
            packets=self.meter.packets,
            dropped=health.dropped,
            sampling=health.sampling,
            two_way=self.watch.pipeline.two_way,
            open_incidents=len(incidents),
            outcomes=self._orders.outcomes,
        )
        status = self.addons.report(status.troubled(*health.problems, self.keeper.problem, self._problem))
        overview = Overview(status, incidents, *self.meter.rates(), self.meter.bytes, self._figures)
        self.addons.each(lambda addon: addon.on_overview(overview))
        return status

    def _figures(self) -> list[Figure]:
        return [figure for own in self.addons.each(lambda addon: addon.figures()).values() for figure in own]

    def _other_state(self) -> dict[str, Mapping[str, Column]]:
        local = np.array([str(network) for network in self.settings.detect.local], str)
        return self.addons.each(lambda addon: addon.state()) | {SITE: {"local": local}}

    def _in_force(self) -> Settings:
        detect = self._given.detect
        if detect.local != PRIVATE_RANGES:
            return self._given
        own = [network for network in dict.fromkeys(self.source.local_networks()) if network not in PRIVATE_RANGES]
        return replace(self._given, detect=replace(detect, local=(*PRIVATE_RANGES, *own)))

    def _settle(self) -> None:
        """Tell every part the source and the settings in force."""
        self.settings = self._in_force()
        self.watch.pipeline.configure(self.settings.detect)
        self.addons.each(lambda addon: addon.on_detector(self.watch.pipeline))
        self.addons.each(lambda addon: addon.on_source(self.source))
        self.addons.each(lambda addon: addon.configure(self.settings))

    def _change_to(self, settings: Settings) -> None:
        context = replace(self._context, agent=str(settings.name))
        try:
            self.addons.build(settings, context)
            if settings.sources != self._given.sources:
                self._change_source(settings)
        except InputError:
            try:
                self.addons.build(self._given, self._context)
            except InputError as error:
                log.error("%s", error)  # What the old settings name has gone too, so it is left as it is.
            raise
        self._given, self._context, self.watch.agent = settings, context, context.agent

    def _change_source(self, settings: Settings) -> None:
        same_port = bool(settings.sources.netflow and self._given.sources.netflow)  # Perhaps, so it must be freed.
        if same_port:
            self.source.close()
        try:
            source = self._open(settings.sources)
        except InputError:
            if same_port:
                self.source = self._open(self._given.sources)
            raise
        if not same_port:
            self.source.close()
        self.source = source
        log.info("watching %s", source.name)

    def _recover(self) -> None:
        """Finish what a crash may have cut short: the last event's delivery, and the close of what is forgotten."""
        for last in self.addons.find(History).latest(1):
            if f"{last.boot} {last.seq}" != self.keeper.told:
                self.addons.on_incident(last)
                self.keeper.told = f"{last.boot} {last.seq}"
        self.keeper.save_recent()
        self._close_orphans()
        self._scribe.wait()  # The first status then knows whether the folder can be written.

    def _close_orphans(self) -> None:
        followed = {incident.id for incident in self.open_incidents()}
        orphans = [each for each in self.addons.find(History).unclosed() if each.id not in followed]
        self.watch.emit(
            replace(each, event="close", time=max(time.time(), each.time), end=each.time) for each in orphans
        )

    def _record(self) -> None:
        if self.watch.seq != self._recorded:
            self._recorded, self.keeper.told = self.watch.seq, f"{self.watch.boot} {self.watch.seq}"
            self.keeper.save_recent()

    def _obey(self, order: Feedback | Model) -> str:
        if isinstance(order, Model):
            return self.addons.find(Models).receive(order.content, order.sha256)
        exemption = self.feedback(self.incident(order.incident), order.verdict)
        self.keeper.wait()  # The server stops asking once it has the outcome.
        return f"exception: {exemption.describe()}" if exemption else ""


def _unusable(path: Path, error: Exception) -> None:
    if isinstance(error, OSError):
        log.warning("%s: %s; starting without it", path, error.strerror)
    else:
        set_aside(path, error)
