"""A real Mosquitto on loopback, and a subscriber that remembers what it hears.

with Mosquitto(tmp_path) as broker, Subscriber(broker) as listener:
    ...
    wait_until(lambda: listener.incidents())

Pass a `tests.network.Host` as `host` to run either on the loopback of its namespace.
"""

import contextlib
import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import pytest
from paho.mqtt import client as paho

from burstwatch.agent.wire.status import Status
from burstwatch.agent.wire.summary import decode_summary
from tests.network import wait_until

PROGRAM = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _inside(host):
    return host.inside() if host else contextlib.nullcontext()


class Mosquitto:
    """`extra_config` follows the listener's line. Sessions are saved on `stop`, and not on `kill`."""

    def __init__(self, folder, extra_config="", *, anonymous=True, host=None, address="127.0.0.1"):
        if not PROGRAM:
            pytest.skip("needs mosquitto")
        self.host, self.address, self.port = host, address, free_port()
        self.url = f"mqtt://{address}:{self.port}"
        self.folder = folder / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self.config = self.folder / "mosquitto.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\nset_tcp_nodelay true\n"
            f"allow_anonymous {str(anonymous).lower()}\nlistener {self.port} {address}\n{extra_config}\n"
        )
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        words = [PROGRAM, "-c", self.config]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.host.command(*words) if self.host else words, stderr=log)
        wait_until(self._listens)
        return self

    def stop(self):
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def publish_file(self, topic, path):
        """Publish a large payload without ever holding it in this process."""
        script = (
            "import sys; from paho.mqtt import publish; topic, path, host, port = sys.argv[1:];"
            "publish.single(topic, open(path, 'rb').read(), 1, hostname=host, port=int(port))"
        )
        subprocess.run([sys.executable, "-c", script, topic, path, self.address, str(self.port)], check=True)

    def _end(self, how):
        if self.process:
            self.process.send_signal(how)
            self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with _inside(self.host), socket.socket() as probe:
            return probe.connect_ex((self.address, self.port)) == 0


@dataclass(frozen=True)
class Message:
    time: float
    topic: str
    payload: bytes
    qos: int
    retained: bool


class Subscriber:
    """Hears every agent at QoS 1, in a session that outlives a broker's clean restart. It can publish too."""

    def __init__(self, broker, topic="burstwatch/#", *, login=None, tls=None):
        self.messages = []
        self.subscribed = threading.Event()
        self._broker = broker
        versions = getattr(paho, "CallbackAPIVersion", None)
        options = {"callback_api_version": versions.VERSION2} if versions else {}
        self.client = paho.Client(client_id=f"listener-{id(self)}", clean_session=False, **options)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self.subscribed.clear()
        self.client.on_message = lambda _, __, m: self.messages.append(
            Message(time.time(), m.topic, m.payload, m.qos, bool(m.retain))
        )
        self.client.reconnect_delay_set(0.1, 0.1)
        if login:
            self.client.username_pw_set(*login)
        if tls:
            self.client.tls_set_context(tls)

    def __enter__(self):
        # A new thread begins in the namespace of the one that started it, so reconnections stay there too.
        with _inside(self._broker.host):
            self.client.connect(self._broker.address, self._broker.port)
            self.client.loop_start()
        assert self.subscribed.wait(30)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload):
        self.client.publish(topic, payload, qos=1).wait_for_publish(30)

    def on(self, channel):
        return [message for message in self.messages if message.topic.endswith(f"/{channel}")]

    def incidents(self):
        """Every event as a dict, repeats included."""
        return [json.loads(message.payload) for message in self.on("incident")]

    def statuses(self):
        return [Status.decode(message.payload) for message in self.on("status")]

    def summaries(self):
        return [decode_summary(message.payload) for message in self.on("summary")]


@pytest.fixture
def broker(tmp_path):
    """A running Mosquitto that takes anyone."""
    with Mosquitto(tmp_path) as running:
        yield running
