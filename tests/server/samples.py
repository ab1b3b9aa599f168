"""What gateways send, and a short way to store it as the server would."""

import ipaddress
import time

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.incident import Incident
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.status import Status
from burstwatch.agent.wire.summary import MAX_TARGETS, Summary, Target, encode_summary
from burstwatch.agent.wire.topics import topic
from burstwatch.server.batch import Batch
from burstwatch.server.mqtt.link import Message

NOW = 1_800_000_000
BUCKETS = Buckets(7)
HASHES = {BUCKETS.seed_id: BUCKETS}


def incident(**changes):
    """The opening event of an inbound SYN flood."""
    usual = {
        "id": "a1",
        "agent": "office",
        "boot": "b1",
        "seq": 1,
        "event": "open",
        "time": NOW + 2,
        "start": NOW,
        "kind": "syn_flood",
        "severity": "warning",
        "direction": "inbound",
        "target": "192.168.1.10",
        "port": 443,
        "protocol": "tcp",
        "pps": 5000,
        "baseline_pps": 3,
        "reason": "5,000 SYN packets/s went unanswered; usual is 3.",
    }
    return Incident(**usual | changes)


def summary(start=NOW, attempts=None, *, buckets=BUCKETS, source="192.168.1.20", disclose=True, **changes):
    """One window in which a host made `attempts`: {address: (unanswered, answered)}."""
    attempts = attempts or {}
    made = Summary(**{"start": start, "seed_id": buckets.seed_id, "packets": 1000, "bytes": 500_000} | changes)
    row = buckets.in_graph(addresses.pack([source]))[0]
    for address, counts in attempts.items():
        packed = addresses.pack([address])
        made.graph[:, row, buckets.in_graph(packed)[0]] += counts
        made.by_target[:, [0, 1], buckets.as_target(packed)[:, 0]] += np.array(counts)[:, None]
    heaviest = sorted(attempts, key=lambda address: -attempts[address][0])[: MAX_TARGETS * disclose]
    targets = [Target(ipaddress.ip_address(a), *attempts[a], 443, 6, a.startswith("192.168.")) for a in heaviest]
    return Summary(**vars(made) | {"targets": tuple(targets)})


def published(item, gateway="office"):
    """The topic and the payload of an Incident, a Summary or a Status."""
    if isinstance(item, Incident):
        return topic(item.agent, "incident"), item.to_json().encode()
    if isinstance(item, Status):
        return topic(gateway, "status"), item.encode()
    return topic(gateway, "summary"), encode_summary(item)


def store(database, *items, gateway="office", now=None):
    """Commit incidents, summaries, statuses and (topic, payload) pairs as one batch."""
    now = time.time() if now is None else now
    pairs = [item if isinstance(item, tuple) else published(item, gateway) for item in items]
    batch = Batch(Message(*pair, now, lambda: None) for pair in pairs)
    with database.write() as connection:
        return batch.store(connection, HASHES, now)
