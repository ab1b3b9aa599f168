"""Thousands of simulated gateways in one process, each on a TLS connection of its own, sending what an agent sends."""

import dataclasses
import heapq
import ipaddress
import itertools
import random
import selectors
import socket
import ssl
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.mqtt import SPREAD_SECONDS
from burstwatch.agent.outputs.summaries import SETTLE_SECONDS, Summarizer
from burstwatch.agent.simulate.traffic import play_flows
from burstwatch.agent.watch import Watch
from burstwatch.agent.wire.commands import decode_command
from burstwatch.agent.wire.status import STATUS_SECONDS, Status
from burstwatch.agent.wire.summary import WINDOW_SECONDS, Summary, Target, encode_summary
from burstwatch.agent.wire.topics import topic
from burstwatch.config.mqtt import Broker
from burstwatch.server.demo import story

INCIDENT_SECONDS = 600  # Each gateway has an incident of three events this often: far more than any real one.
STORM_SHARE, STORM_SECONDS = 0.05, 2  # Half-way through, one attacker hits this share of the fleet within this time.
BOTS = 50  # From then on, so many gateways send 20 unanswered packets/s to one victim.

_CONNECT, _CONNACK, _PUBLISH, _QOS_1, _SUBSCRIBE = 0x10, 0x20, 0x30, 0x02, 0x82
_PASSWORD_LOGIN = b"\x00\x04MQTT\x04\xc2\x02\x58"  # MQTT 3.1.1, a clean session, a keep-alive of 600 s.


def _text(text: str) -> bytes:
    return struct.pack(">H", len(text)) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    size = len(body)
    return bytes([kind, size] if size < 128 else [kind, size & 127 | 128, size >> 7]) + body


def real_summaries(seed: int) -> list[Summary]:
    """What the agent makes of a minute's simulated traffic at each of the demo's sites."""
    made: list[Summary] = []
    for name in story.GATEWAYS:
        watch = Watch(Pipeline(), [Summarizer(made.append, seed=seed)], agent=name, boot="b")
        for flows in play_flows(story.everyday(name, 600, 660), end=660):
            watch.feed(flows)
        watch.finish()
    return made


class Gateway:
    """Just enough of MQTT: paho would need more CPU for ten thousand clients than the server does."""

    def __init__(self, name: str, password: str, broker: Broker, tls: ssl.SSLContext) -> None:
        self.name, self.seq = name, 0
        self.unconfirmed: dict[int, float] = {}  # When each event was sent.
        self._numbers, self._buffer = itertools.cycle(range(2, 1000)), b""
        plain = socket.create_connection((broker.host, broker.port), timeout=120)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = tls.wrap_socket(plain, server_hostname=broker.host)
        self.socket.sendall(_packet(_CONNECT, _PASSWORD_LOGIN + _text(name) * 2 + _text(password)))
        if self.socket.recv(4) != _packet(_CONNACK, bytes(2)):
            raise ConnectionError(f"the broker refused {name}")
        self.socket.sendall(_packet(_SUBSCRIBE, b"\x00\x01" + _text(topic(name, "command")) + b"\x01"))

    def publish(self, channel: str, payload: bytes) -> None:
        number = struct.pack(">H", next(self._numbers))
        self.socket.sendall(_packet(_PUBLISH | _QOS_1, _text(topic(self.name, channel)) + number + payload))

    def confirmed(self) -> Iterator[float]:
        """Read what has come. Yields the sending time of each event that has got its receipt."""
        if not (data := self.socket.recv(1 << 14)):
            raise ConnectionError(f"the broker hung up on {self.name}")
        self._buffer += data
        while len(held := self._buffer) > 3:
            start, size = (2, held[1]) if held[1] < 128 else (3, held[1] & 127 | held[2] << 7)
            if len(held) < start + size:
                return
            body, self._buffer = held[start : start + size], held[start + size :]
            if held[0] == _PUBLISH:
                for first, last in decode_command(body[2 + body[1] :]).ranges:
                    yield from (self.unconfirmed.pop(seq) for seq in range(first, last + 1) if seq in self.unconfirmed)


class Load:
    """`delays` runs from the moment at which an event was due to its receipt, which follows its commit."""

    def __init__(self, gateways: list[Gateway], summaries: list[Summary]) -> None:
        self.sent: Counter[str] = Counter()
        self.delays: list[float] = []
        self.on_open: Callable[[Incident], None] = lambda incident: None
        self._gateways, self._summaries = gateways, summaries
        self._payloads: dict[tuple[int, int, bool], bytes] = {}
        self._plan: list[tuple] = []
        self._order, self._rng = itertools.count(), random.Random(0)
        self._selector = selectors.DefaultSelector()
        for gateway in gateways:
            self._selector.register(gateway.socket, selectors.EVENT_READ, gateway)

    def plan(self, start: int, seconds: int) -> None:
        """`start` is the beginning of a window."""
        rng, middle = self._rng, start + seconds // 2 // WINDOW_SECONDS * WINDOW_SECONDS
        for number, gateway in enumerate(self._gateways):
            delay = SETTLE_SECONDS + rng.uniform(0, SPREAD_SECONDS)
            for end in range(start, start + seconds, WINDOW_SECONDS):
                self._at(end + delay, self._summary, gateway, end - WINDOW_SECONDS, number < BOTS and end >= middle)
            for offset in range(0, seconds, STATUS_SECONDS):
                if (moment := offset + rng.uniform(0, STATUS_SECONDS)) < seconds:
                    self._at(start + moment, self._status, gateway)
            if (moment := rng.uniform(0, INCIDENT_SECONDS * (1 - 2 / seconds))) < seconds - 2:
                for step, event in enumerate(("open", "update", "close")):
                    self._at(start + moment + step, self._event, gateway, "own", start + moment, event)
            if rng.random() < STORM_SHARE:
                moment = middle + SETTLE_SECONDS + rng.uniform(0, STORM_SECONDS)  # Just as the summaries come.
                self._at(moment, self._event, gateway, "storm", moment, "open")

    def run(self, until: float) -> None:
        """Send what falls due, and read."""
        while (now := time.time()) < until or (self._plan and self._plan[0][0] < until):
            while self._plan and self._plan[0][0] <= now:
                due, _, send, arguments = heapq.heappop(self._plan)
                send(due, *arguments)
            for key, _ in self._selector.select(0.005):
                self.delays += [time.time() - sent for sent in key.data.confirmed()]

    def _at(self, due: float, send: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._plan, (due, next(self._order), send, arguments))

    def _send(self, gateway: Gateway, channel: str, payload: bytes) -> None:
        gateway.publish(channel, payload)
        self.sent[channel] += 1
        self.sent["bytes"] += len(payload)

    def _summary(self, due: float, gateway: Gateway, start: int, is_bot: bool) -> None:
        key = self._rng.randrange(len(self._summaries)), start, is_bot
        if key not in self._payloads:
            summary = self._summaries[key[0]]
            victim = [Target(ipaddress.ip_address(story.VICTIM), 200, 0, 443, 6)] * is_bot
            targets = (*victim, *summary.targets)
            self._payloads[key] = encode_summary(dataclasses.replace(summary, start=start, targets=targets))
        self._send(gateway, "summary", self._payloads[key])

    def _status(self, due: float, gateway: Gateway) -> None:
        vitals = {"cpu": 1.5, "memory": 45_000_000, "host_cpu": 7.0, "host_memory": 31.0, "packets": 10**9}
        status = Status(state="online", boot="b", time=due, version="1.0.0", uptime=9e5, source="eth0", **vitals)
        self._send(gateway, "status", status.encode())

    def _event(self, due: float, gateway: Gateway, identity: str, start: float, event: str) -> None:
        gateway.seq += 1
        strangers = [str(ipaddress.ip_address(self._rng.randrange(11 << 24, 100 << 24))) for _ in range(5)]
        incident = Incident(
            id=identity,
            agent=gateway.name,
            boot="b",
            seq=gateway.seq,
            event=event,
            time=due,
            start=start,
            end=due if event == "close" else None,
            kind="syn_flood",
            severity="warning",
            direction="inbound",
            target="192.168.1.10",
            sources=(story.ATTACKER, *strangers[1:]) if identity == "storm" else tuple(strangers),
            source_count=40_000,
            pps=2333,
            scores={"midas-f": 10881112.5},
            reason="192.168.1.10 got up to 2,330 SYNs a second that never became connections, where under 1 is usual.",
        )
        gateway.unconfirmed[gateway.seq] = due
        self._send(gateway, "incident", incident.to_json().encode())
        if event == "open" and identity != "storm":
            self.on_open(incident)
