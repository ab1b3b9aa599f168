import contextlib

import pytest

from burstwatch.agent.outputs import courier
from burstwatch.agent.outputs.mqtt import live_output
from burstwatch.agent.service.live_addon import Context
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.wire.status import Status
from burstwatch.config.mqtt import MqttSettings
from burstwatch.config.settings import Settings
from tests.broker import broker  # noqa: F401


@pytest.fixture
def reporting(tmp_path, monkeypatch):
    """Makes the live agent's MQTT output from settings. The server's commands gather in its `commands`."""
    monkeypatch.setattr(courier, "RECONNECT_SECONDS", (0.05, 0.2))
    with contextlib.ExitStack() as stack:

        def make(url, **settings):
            commands = []
            scribe = stack.enter_context(contextlib.closing(Scribe()))
            context = Context("gw", "b00", "install", tmp_path, json=True, scribe=scribe, on_command=commands.append)
            output = live_output(Settings(mqtt=MqttSettings(url, **settings)), context)
            stack.callback(output.close)
            stack.callback(scribe.wait)
            output.commands, output.stored = commands, scribe.wait
            output.on_status(Status(state="online", boot="b00"))
            return output

        yield make
