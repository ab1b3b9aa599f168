"""Short visits to a broker, through the agent's own connection."""

import contextlib
import time

from burstwatch.agent.outputs.connection import Access, Connection
from burstwatch.agent.wire.commands import decode_command
from burstwatch.config.mqtt import MqttSettings


class Visit(Connection):
    """`heard` holds what it has received."""

    def __init__(self, mqtt, name="visitor", will=None):
        super().__init__(Access.of(mqtt, name), name, will)
        self.heard = []
        self.on_message = self.heard.append

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.leave()

    def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline
            self.wait(0.05)

    def subscribe(self, topic, what="a topic"):
        super().subscribe(topic, what)

    def send(self, topic, payload):
        """Returns once the broker has acknowledged this, and so all that came before."""
        self.publish(topic, payload)
        self.until(lambda: not self._owed)

    def commands(self):
        return [decode_command(payload) for payload in self.heard]

    def until_cut_off(self):
        with contextlib.suppress(ConnectionError):
            self.until(lambda: False)


def guest(broker):
    return MqttSettings(broker=f"mqtt://127.0.0.1:{broker.port}")
