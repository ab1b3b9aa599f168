"""Shows the agent in Home Assistant, over a connection of its own: its broker is seldom the fleet's."""

import json
import logging
import math
import threading
import time
from collections.abc import Mapping

from burstwatch.agent.outputs.connection import Access, Connection, explain
from burstwatch.agent.outputs.discovery import Device, state_of
from burstwatch.agent.service.bell import Bell
from burstwatch.agent.service.live_addon import Context, LiveAddon, Overview
from burstwatch.agent.wire.status import Status
from burstwatch.config.mqtt import MqttSettings

log = logging.getLogger(__name__)

STATE_SECONDS = 30  # Between two states, unless more than the rates have changed.
RECONNECT_SECONDS = (1.0, 30.0)
ECHO_SECONDS = 10.0
IDLE_SECONDS = 5.0
STOP_SECONDS = 1


class HomeAssistant(LiveAddon):
    """All is retained, and sent anew at each connection. Only the present matters, so nothing is queued."""

    def __init__(self, broker: MqttSettings, prefix: str, context: Context) -> None:
        self._broker = Access.of(broker, context.agent).broker  # Bad secrets are an error now, not a warning later.
        self._settings, self._context = broker, context
        self._device = Device(prefix, context.agent)
        self._filter = f"{prefix}/+/{self._device.node}/#"
        self._overview: Overview | None = None
        self._failure: str | None = None
        self._echoed = self._stopping = False
        self._bell = Bell()
        self._thread = threading.Thread(target=self._run, name="home assistant", daemon=True)

    def on_overview(self, overview: Overview) -> None:
        before, self._overview = self._overview, overview
        if before is None:
            self._thread.start()
        elif _gist(before) != _gist(overview):
            self._bell.ring()

    def amend(self, status: Status) -> Status:
        return status.troubled(self._failure and f"Home Assistant's broker {self._broker}: {self._failure}")

    def facts(self) -> Mapping[str, str]:
        return {"discovery": f"{self._broker}, {'connected' if self._echoed else self._failure or 'connecting'}"}

    def close(self) -> None:
        self._stopping = True
        self._bell.ring()
        if self._thread.is_alive():
            self._thread.join(STOP_SECONDS)
        else:
            self._bell.close()

    def _run(self) -> None:
        wait = RECONNECT_SECONDS[0]
        while not self._stopping:
            began = time.monotonic()
            try:
                self._visit()
            except Exception as error:  # Of any kind, as in the courier.
                if explain(error) != self._failure and not self._stopping:
                    log.warning("Home Assistant's broker %s: %s; trying again", self._broker, explain(error))
                self._failure = explain(error)
            was_steady = self._echoed and time.monotonic() - began > RECONNECT_SECONDS[1]
            wait, self._echoed = RECONNECT_SECONDS[0] if was_steady else min(2 * wait, RECONNECT_SECONDS[1]), False
            if not self._stopping:
                self._bell.wait(wait)
        self._bell.close()

    def _visit(self) -> None:
        """It never says goodbye, so that the last will makes the entities unavailable after a clean stop too."""
        assert self._overview
        context, device = self._context, self._device
        access = Access.of(self._settings, context.agent)
        connection = Connection(
            access, f"{context.agent}.{context.install}.ha", (device.availability_topic, b"offline")
        )
        try:
            # Mosquitto acknowledges what its ACL discards. Only hearing our own message shows that it was published.
            connection.on_message = self._hear
            connection.subscribe(device.availability_topic, f"the topic {device.availability_topic}")
            for topic, payload in device.entities(self._overview.status.version).items():
                connection.publish(topic, payload, retain=True)
            self._keep_up(connection)
        finally:
            connection.drop()

    def _keep_up(self, connection: Connection) -> None:
        began, due, told = time.monotonic(), -math.inf, None
        while not self._stopping:
            self._bell.clear()
            overview = self._overview
            assert overview
            if time.monotonic() >= due or _gist(overview) != told:
                connection.publish(self._device.state_topic, json.dumps(state_of(overview)).encode(), retain=True)
                if told is None:  # After the state, or the one that the last run left would show for a moment.
                    connection.publish(self._device.availability_topic, b"online", retain=True)
                due, told = time.monotonic() + STATE_SECONDS, _gist(overview)
            if not self._echoed and time.monotonic() > began + ECHO_SECONDS:
                raise PermissionError(f"it discards the messages: let this agent read and write {self._filter}")
            connection.wait(min(IDLE_SECONDS, ECHO_SECONDS), self._bell.fileno())

    def _hear(self, payload: bytes) -> None:
        if payload == b"online":
            self._echoed, self._failure = True, None


def _gist(overview: Overview) -> object:
    """What is sent as soon as it changes."""
    return [(each.id, each.kind, each.severity, each.target) for each in overview.incidents], overview.status.problems
