"""Reports incidents, summaries and the status to an MQTT broker."""

import logging
import secrets
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from burstwatch.agent.addon import Addon
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.connection import Access
from burstwatch.agent.outputs.courier import Courier
from burstwatch.agent.outputs.delivery import with_backlog
from burstwatch.agent.outputs.outbox import Outbox
from burstwatch.agent.outputs.summaries import SETTLE_SECONDS, Summarizer
from burstwatch.agent.service.folder import is_in_use, state_folder
from burstwatch.agent.wire.commands import Feedback, ModelChunk
from burstwatch.agent.wire.status import Status
from burstwatch.agent.wire.summary import Summary, encode_summary
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network
from burstwatch.config.settings import Settings

log = logging.getLogger(__name__)

STOP_SECONDS = 2  # A stopping agent waits this long for the broker. The rest stays in the outbox.
FLUSH_SECONDS = 8  # The end of a replay gives up on a broker that has taken nothing for this long.
SPREAD_SECONDS = 6  # Gateways send their summaries at different moments of this span, to spare the broker.
REPLAY_DELAY_SECONDS = 60  # In a file nothing is urgent, and a window can wait for its late records.


class MqttOutput(Addon):
    """The live agent's output. Events are on disk before `on_incident` returns, and a thread sends them."""

    def __init__(
        self,
        settings: Settings,
        *,
        agent: str,
        outbox: Path | None,
        status: Status | None,
        client_id: str | None = None,
        delay: float | None = None,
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
        self._outbox = Outbox(outbox, int(mqtt.outbox_mb * 1e6))
        self._courier = Courier(
            mqtt, self._outbox, agent=agent, client_id=client_id or agent, status=status, on_command=on_command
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
        self._outbox.add_incident(incident)
        self._courier.wake()

    def report(self, status: Status, local: Sequence[Network], *, now: bool = False) -> None:
        """Learn how the agent is doing. The status goes out when it is due, or `now`."""
        self._summarizer.local, self._summarizer.two_way = local, status.two_way
        self._courier.status = status
        if now:
            self._courier.wake(status=True)

    def counted(self, status: Status) -> Status:
        """The status with the outbox's numbers."""
        return with_backlog(status, self._outbox)

    def connection(self) -> str:
        """The broker, and how things stand with it."""
        courier = self._courier
        return f"{courier.broker}, {'connected' if courier.connected else courier.failure or 'connecting'}"

    @property
    def problem(self) -> str | None:
        """Why the outbox cannot use its disk, if so."""
        return self._outbox.problem

    def close(self) -> None:
        self._courier.stop(STOP_SECONDS, drain=False)
        waiting = self._outbox.backlog.incidents
        self._outbox.close()
        if waiting:
            fate = "are lost, since the outbox cannot be written" if self.problem else "wait in the outbox"
            log.warning("broker %s: %d incident events were not delivered, and %s", self._courier.broker, waiting, fate)

    def _queue(self, summary: Summary) -> None:
        self._outbox.add_summary(encode_summary(summary))
        self._courier.wake()


class _ReplayOutput(MqttOutput):
    """A file can be read again, so its outbox ends with the run, and what was not delivered is an error."""

    _packets = 0

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        self._packets += int(((flows.packets + flows.reply_packets) * flows.sampling).sum())
        return super().on_flows(flows)

    def close(self) -> None:
        courier = self._courier
        if courier.status:
            courier.status = replace(courier.status, state="stopped", packets=max(self._packets, 0))
        courier.stop(FLUSH_SECONDS, drain=True)
        left = self._outbox.backlog
        self._outbox.close()
        events, summaries = left.incidents + left.lost_incidents, left.summaries + left.lost_summaries
        if events or left.summaries or courier.failure:
            cause = courier.failure or ("no answer" if left.incidents or left.summaries else "the outbox was too small")
            raise InputError(
                f"broker {courier.broker}: {cause}; {events} incident events and {summaries} summaries were not delivered"
            )
        if summaries:
            log.warning("%d summaries came faster than the broker took them: raise mqtt.outbox_mb", summaries)


def replay_output(settings: Settings, *, agent: str, boot: str, drill: bool = False) -> Addon:
    """The output of `scan` and `drill`. Its `close` flushes, and raises InputError if anything was not delivered.

    A drill sends only incidents, and so does a scan beside a running agent, whose status and summaries are the real ones.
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
