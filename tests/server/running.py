"""A real server, in this process or in one of its own, and gateways that talk to it."""

import contextlib
import json
import re
import socket
import subprocess
import sys
import time
import urllib.request
from types import SimpleNamespace

from sqlalchemy import select

from burstwatch.agent.addon import Addon
from burstwatch.agent.outputs.mqtt import MqttOutput
from burstwatch.agent.wire.status import Status
from burstwatch.config.mqtt import Broker
from burstwatch.config.schema import load
from burstwatch.config.server import ServerSettings
from burstwatch.config.settings import Settings
from burstwatch.server import enrolment
from burstwatch.server.store import facts, gateways, tables
from burstwatch.server.worker import Worker
from tests.broker import free_port
from tests.network import wait_until


class Heard(Addon):
    def __init__(self):
        self.events = []

    def on_incident(self, incident):
        self.events.append(incident)


@contextlib.contextmanager
def embedded(database, folder, addons=(), **settings):
    """A worker with its own broker on loopback. What it yields also serves `tests.broker.Subscriber` as a broker."""
    with socket.create_server(("127.0.0.1", 0)) as listening:
        port = listening.getsockname()[1]
        with Worker(ServerSettings(**settings), database, addons, (listening, folder)) as worker:
            yield SimpleNamespace(worker=worker, host=None, address="127.0.0.1", port=port)


class Served:
    """`burstwatch-server serve` in a process of its own. It can be started again after it has ended."""

    def __init__(self, folder, *flags):
        self.port = free_port()
        self._log = folder / f"serve-{self.port}.log"
        words = ["serve", "--data", folder, "--listen", f"127.0.0.1:{self.port}", *flags]
        self._words = [sys.executable, "-m", "burstwatch.server", *map(str, words)]
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(self._words, stdout=log, stderr=log)
        return self

    def ready(self):
        def is_healthy():
            assert self.process.poll() is None, self.log
            with contextlib.suppress(OSError):
                return self.get("/healthz")

        wait_until(is_healthy, 90)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as answer:
            return json.load(answer) if "json" in answer.headers["content-type"] else answer.read().decode()

    def metric(self, name):
        """The sum of the samples whose line starts so."""
        return sum(map(float, re.findall(rf"(?m)^burstwatch_server_{re.escape(name)}\S* (\S+)$", self.get("/metrics"))))


def enrolled(database, folder, name):
    """An agent's settings, as `enroll` makes them."""
    with database.write() as connection:
        broker, authority = Broker.parse(facts.get(connection, "broker")), facts.get(connection, "authority")
        (folder / f"{name}.toml").write_text(enrolment.enroll(connection, [name], broker, authority, renew=True)[name])
    return load(folder / f"{name}.toml", Settings)


def reporting(settings, on_command=lambda command: None):
    """The agent's own output, with its outbox, and without the detector."""
    status = Status(state="online", boot="b1", uptime=0)
    names = {"agent": settings.name, "client_id": settings.name}
    return contextlib.closing(MqttOutput(settings, outbox=None, status=status, on_command=on_command, **names))


def rows(database, name):
    table = tables.metadata.tables[name]
    with database.read() as connection:
        return connection.execute(select(table).order_by(*table.primary_key)).all()


def gateway(database, name="office", now=None):
    with database.read() as connection:
        return gateways.find(connection, name, time.time() if now is None else now)


def counted(metrics, channel, outcome):
    labels = {"channel": channel, "outcome": outcome}
    return metrics.registry.get_sample_value("burstwatch_server_messages_total", labels) or 0
