"""A home of three hosts, as packets. The frozen samples were made from two hours of it."""

import json
from pathlib import Path

import numpy as np

from benchmarks.memstream_attacks import connections, in_order, segments
from burstwatch.agent.addresses import from_ipv4, unpack
from burstwatch.agent.behaviour.addon import ModelAddon
from burstwatch.agent.flows import ACK, FIN, PSH, SYN
from burstwatch.agent.simulate.views import log_records
from burstwatch.config.detect import DetectSettings
from burstwatch.config.model import ModelSettings
from burstwatch.config.settings import Settings

SAMPLES = Path(__file__).parent / "samples"
MODEL = SAMPLES / "home.onnx"
SERVER, CAMERA, LAPTOP = "192.168.1.10", "192.168.1.20", "192.168.1.30"
START = 1_750_000_000.0
_ZEEK = {"ts": "time", "duration": "duration", "id.orig_p": "sport", "id.resp_p": "dport", "orig_pkts": "packets"}
_ZEEK |= {"orig_ip_bytes": "bytes", "resp_pkts": "reply_packets", "resp_ip_bytes": "reply_bytes"}


def visits(rng, host, start, seconds, per_minute, inbound=False):
    """Short fetches from, or by, a few dozen hosts on the Internet."""
    time = np.sort(rng.uniform(start, start + seconds, int(per_minute * seconds / 60)))
    ends = [
        (host, rng.integers(32768, 61000, len(time))),
        (from_ipv4(0xC6336400 + rng.integers(1, 40, len(time))), 443),
    ]
    (client, sport), (server, dport) = ends
    if inbound:
        client, server = server, client
    parts = []
    for step, (flags, answer, size) in enumerate(
        [(SYN, SYN | ACK, 60), (PSH | ACK, PSH | ACK, 1400), (FIN | ACK,) * 2 + (52,)]
    ):
        parts.append(segments(time + step / 10, client, server, sport, dport, flags, min(size, 400)))
        parts.append(segments(time + step / 10 + 0.03, server, client, dport, sport, answer, size))
    return in_order(parts)


def everyday(minutes, start=START, seed=0):
    rng, seconds = np.random.default_rng(seed), 60 * minutes
    heartbeat = connections(
        CAMERA, "198.51.100.200", np.array([50_000]), 8883, np.arange(start + 1, start + seconds, 20)[None], 120
    )
    return in_order([heartbeat, visits(rng, LAPTOP, start, seconds, 30), visits(rng, SERVER, start, seconds, 10, True)])


def addon(model=MODEL, hosts=256, **detect):
    return ModelAddon(Settings(detect=DetectSettings(**detect), model=ModelSettings(model, hosts, "numpy")))


def play(watcher, *traffic, end=True):
    """The add-on's events. A failure of the model, which it would contain, fails the test."""
    events = [*watcher.on_flows(in_order(traffic)), *(watcher.on_end() if end else ())]
    assert watcher.status().digest, watcher.status().problems
    return events


def as_log(*traffic):
    """TCP packets as Zeek's conn.log, in JSON."""
    records, lines = in_order(log_records([in_order(traffic)])), []
    for at in range(len(records)):
        row = {name: getattr(records, column)[at].item() for name, column in _ZEEK.items()}
        ends = {"id.orig_h": str(unpack(records.src[at])), "id.resp_h": str(unpack(records.dst[at]))}
        lines.append(json.dumps(row | ends | {"proto": "tcp", "history": "ShADadFf" if row["resp_pkts"] else "S"}))
    return "\n".join(lines) + "\n"
