"""What travels over MQTT, and the settings file."""

import ipaddress
import tempfile
from pathlib import Path

import numpy as np

from burstwatch.agent.incident import Incident
from burstwatch.agent.wire import commands
from burstwatch.agent.wire import summary as summaries
from burstwatch.agent.wire.status import Outcome, Status
from burstwatch.config.errors import InputError
from burstwatch.config.schema import load
from burstwatch.config.settings import Settings
from burstwatch.server.records import decode_incident
from tests.captures import NOW
from tests.fuzz.target import target

_SETTINGS = b"""\
version = 1
name = "office"
state = "state"
[detect]
local = ["10.0.0.0/8", "fd00::/8"]
sensitivity = "high"
[mqtt]
broker = "mqtts://broker.example:8883"
[sources]
netflow = "127.0.0.1:2055"
"""


def _summaries():
    targets = tuple(summaries.Target(ipaddress.ip_address(address), 900, 2, 80, 6) for address in ("10.0.0.1", "::1"))
    counters = np.zeros(summaries.CELLS, np.int64)
    counters[::500] = 70_000
    filled = summaries.Summary(start=NOW, seed_id=1, packets=9, counters=counters, targets=targets)
    return [summaries.encode_summary(each) for each in (filled, summaries.Summary(start=0, seed_id=0))]


@target(_summaries, ValueError)
def summary(data):
    first = summaries.decode_summary(data)
    second = summaries.decode_summary(summaries.encode_summary(first))
    assert first.targets == second.targets and np.array_equal(first.counters, second.counters)


def _commands():
    sent = [
        commands.Receipt.of("b", [1, 2, 5]),
        commands.Feedback("1", "i", "normal"),
        *commands.model_chunks("2", b"m"),
    ]
    return list(map(commands.encode_command, sent))


@target(_commands, ValueError)
def command(data):
    found = commands.decode_command(data)
    if isinstance(found, commands.ModelChunk):
        assert found.content() and 0 <= found.index < found.count


def _statuses():
    return [Status(state="online", time=NOW, cpu=0.5, problems=("a",), outcomes=(Outcome("1", True),)).encode()]


@target(_statuses, ValueError)
def status(data):
    Status.decode(data).encode()


def _incidents():
    flood = Incident(
        id="1", agent="a", boot="b", seq=1, event="close", time=NOW, start=NOW, end=NOW, kind="syn_flood",
        severity="warning", direction="inbound", target="10.0.0.2", port=80, protocol="tcp", sources=("192.0.2.1",),
        pps=500, scores={"midas": 9}, reason="Many SYNs.",
    )  # fmt: skip
    return [flood.to_json().encode()]


@target(_incidents, ValueError)
def incident(data):
    decode_incident("a", data).to_record()


@target(lambda: [_SETTINGS], InputError)
def settings(data):
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(data)
        load(Path(file.name), Settings)
