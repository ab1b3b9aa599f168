"""Reports incidents, summaries and the status to an MQTT broker."""

import functools
import logging
import operator
import secrets
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from burstwatch.agent.addon import Addon
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.connection import Access
from burstwatch.agent.outputs.courier import Courier
from burstwatch.agent.outputs.delivery import headline, with_backlog
from burstwatch.agent.outputs.outbox import Outbox
from burstwatch.agent.outputs.summaries import SETTLE_SECONDS, Summarizer
from burstwatch.agent.service.folder import is_in_use, state_folder
from burstwatch.agent.service.live_addon import Context, Figure, LiveAddon
from burstwatch.agent.service.meter import Meter
from burstwatch.agent.wire.commands import Feedback, ModelChunk
from burstwatch.agent.wire.status import Status
from burstwatch.agent.wire.summary import Summary, encode_summary
from burstwatch.config.errors import InputError
from burstwatch.config.settings import Settings

log = logging.getLogger(__name__)

STOP_SECONDS = 2  # A stopping agent waits this long for the broker. The rest stays in the outbox.
FLUSH_SECONDS = 8  # The end of a replay gives up on a broker that has taken nothing for this long.
SPREAD_SECONDS = 6  # Gateways send their summaries at different moments of this span, to spare the broker.
REPLAY_DELAY_SECONDS = 60  # In a file nothing is urgent, and a window can wait for its late records.


class MqttOutput(LiveAddon):
    """The live agent's output. Messages go into the outbox by way of `later`, and a thread sends them from there."""

    def __init__(
        self,
        settings: Settings,
        *,
        agent: str,
        outbox: Path | None,
        status: Status | None,
        client_id: str,
        delay: float | None = None,
        later: Callable[[Callable[[], None]], None] = operator.call,
        on_command: Callable[[Feedback | ModelChunk], None] | None = None,
    ) -> None:
        mqtt = settings.mqtt
        Access.of(mqtt, agent)  # Bad secrets and certificates are an error now, not a warning later.
        if delay is None:
            delay = SETTLE_SECONDS + SPREAD_SECONDS * zlib.crc32(agent.encode()) / 2**32
        self._summarizer = Summarizer(
            self._queue, seed=mqtt.find_seed(), name_targets=mqtt.summary_addresses, delay=delay
        )
        self._summarizer.local = settings.detect.local
        self._summaries = self._summarizer if mqtt.summaries else Addon()
        self._later = later
        self._outbox = Outbox(outbox, int(mqtt.outbox_mb * 1e6))
        self._courier = Courier(
            mqtt, self._outbox, agent=agent, client_id=client_id, status=status, on_command=on_command
        )

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        return self._summaries.on_flows(flows)

    def on_evidence(self, evidence: Evidence) -> None:
        self._summaries.on_evidence(evidence)

    def on_time(self, now: float) -> Sequence[Incident]:
        return self._summaries.on_time(now)

    def on_end(self) -> Sequence[Incident]:
        return self._summaries.on_end()

    def on_incident(self, incident: Incident) -> None:
        self._post(lambda: self._outbox.add_incident(incident))

    def configure(self, settings: Settings) -> None:
        self._summarizer.local = settings.detect.local

    def amend(self, status: Status) -> Status:
        return with_backlog(status, self._outbox).troubled(self._outbox.problem)

    def on_status(self, status: Status) -> None:
        self._summarizer.two_way = status.two_way
        before, self._courier.status = self._courier.status, status
        if not (before and before.state == "online" and before.outcomes == status.outcomes):
            self._courier.wake(status=True)  # The first status, or one that the server waits for.
        elif headline(before) != headline(status):
            self._courier.wake()

    def facts(self) -> Mapping[str, str]:
        courier, backlog = self._courier, self._outbox.backlog
        facts = {"broker": f"{courier.broker}, {'connected' if courier.connected else courier.failure or 'connecting'}"}
        counts = {
            "events to send": backlog.incidents,
            "summaries to send": backlog.summaries,
            "events awaiting the server's receipt": backlog.unconfirmed * backlog.has_server,
            "events lost": backlog.lost_incidents,
            "summaries lost": backlog.lost_summaries,
        }
        if any(counts.values()):
            facts["outbox"] = ", ".join(f"{what}: {count:,}" for what, count in counts.items() if count)
        return facts

    def figures(self) -> Sequence[Figure]:
        backlog = self._outbox.backlog
        return [
            Figure("mqtt_connected", "1 while the broker is connected.", self._courier.connected),
            Figure("mqtt_queued", "Messages that the broker has yet to take.", backlog.incidents + backlog.summaries),
            Figure("mqtt_lost_events_total", "Events that a full outbox dropped.", backlog.lost_incidents),
        ]

    def close(self) -> None:
        self._courier.stop(STOP_SECONDS, drain=False)
        waiting = self._outbox.backlog.incidents
        self._outbox.close()
        if waiting:
            fate = "are lost, since the outbox cannot be written" if self._outbox.problem else "wait in the outbox"
            log.warning("broker %s: %d incident events were not delivered, and %s", self._courier.broker, waiting, fate)

    def _queue(self, summary: Summary) -> None:
        self._post(lambda: self._outbox.add_summary(encode_summary(summary)))

    def _post(self, add: Callable[[], None]) -> None:
        self._later(add)
        self._later(self._courier.wake)


class _ReplayOutput(MqttOutput):
    """A file can be read again, so its outbox ends with the run, and what was not delivered is an error."""

    @functools.cached_property
    def _meter(self) -> Meter:
        return Meter()

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        self._meter.add(flows)
        return super().on_flows(flows)

    def close(self) -> None:
        courier = self._courier
        if courier.status:
            courier.status = replace(courier.status, state="stopped", packets=self._meter.packets)
        courier.stop(FLUSH_SECONDS, drain=True)
        left = self._outbox.backlog
        self._outbox.close()
        events, summaries = left.incidents + left.lost_incidents, left.summaries + left.lost_summaries
        if events or left.summaries or courier.failure:
            cause = courier.failure or ("no answer" if left.incidents or left.summaries else "the outbox was too small")
            lost = f"{events} incident events and {summaries} summaries"
            raise InputError(f"broker {courier.broker}: {cause}; {lost} were not delivered")
        if summaries:
            log.warning("%d summaries came faster than the broker took them: raise mqtt.outbox_mb", summaries)


def live_output(settings: Settings, context: Context) -> MqttOutput:
    """The output of `run`, which also brings the server's commands."""
    return MqttOutput(
        settings,
        agent=context.agent,
        # A broker drops a client whose id another one takes. That clears our own dead connection, and nobody else can.
        client_id=f"{context.agent}.{context.install}",
        outbox=context.folder / "outbox.db",
        status=Status(state="lost", boot=context.boot),  # Only the will, until the agent reports.
        later=context.scribe.later,
        on_command=context.on_command,
    )


def replay_output(settings: Settings, *, agent: str, boot: str, drill: bool = False) -> Addon:
    """The output of `scan` and `drill`. Its `close` flushes, and raises InputError if anything was not delivered.

    A drill sends only incidents, and so does a scan beside a running agent, whose status and summaries must stand.
    """
    alone = not drill and not is_in_use(state_folder(settings))
    if not alone:
        settings = replace(settings, mqtt=replace(settings.mqtt, summaries=False))
    return _ReplayOutput(
        settings,
        agent=agent,
        outbox=None,
        status=Status(state="online", boot=boot, source="files") if alone else None,
        client_id=f"{agent}.{secrets.token_hex(4)}",
        delay=REPLAY_DELAY_SECONDS,
    )
