"""Many gateways' summaries of one window, added up. Sums add up in turn, so workers can share the work."""

import heapq
import json
import zlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.wire.summary import ANSWERED, CELLS, MAX_COUNT, UNANSWERED, WINDOW_SECONDS, Summary
from burstwatch.server.fleet.scope import shared_form
from burstwatch.server.store.summaries import rates

FORMAT_VERSION = 1

# A gateway is a sender to a target from this many unanswered attempts a second: a host's retries stay below it.
SENDER_RATE = 1
# And only if it has this many for each answered one: a service that answers most of them is just busy.
UNANSWERED_PER_ANSWERED = 4
# Attempts a second that one gateway can count for. More is its own flood, which it reports by itself.
SHARE_RATE = 100
MAX_TALLIES = 2048  # Targets in a sum. Those with the least weight give way.
MAX_NAMES = 1000  # Senders named for one target. All are counted.

_HIDDEN = "#"


def hidden_key(seed_id: int, buckets: Column) -> str:
    """What stands for an address that gateways keep out of their summaries: its buckets in the sketch of targets."""
    return f"{_HIDDEN}{seed_id}/{buckets[0]}/{buckets[1]}"


def hidden_place(key: str) -> tuple[int, Column] | None:
    """The inverse of `hidden_key`, or None for an address."""
    if not key.startswith(_HIDDEN):
        return None
    seed_id, *buckets = map(int, key[1:].split("/"))
    return seed_id, np.array(buckets)


@dataclass
class Tally:
    """The senders to one target, and their unanswered attempts in the window."""

    senders: int = 0
    attempts: int = 0
    weight: int = 0  # The attempts, with no gateway counting for more than SHARE_RATE.
    names: list[str] = field(default_factory=list)
    services: dict[str, int] = field(default_factory=dict)  # "proto/port" to weight, for the heaviest few.

    def merge(self, other: "Tally") -> None:
        """Add other senders."""
        self.senders += other.senders
        self.attempts += other.attempts
        self.weight += other.weight
        self.names += other.names[: MAX_NAMES - len(self.names)]
        self.services = dict((Counter(self.services) + Counter(other.services)).most_common(16))


@dataclass
class Sum:
    """Rates are per second. Sketches only add up under one seed, so there is one for each seed's id."""

    gateways: int = 0
    pps: float = 0
    bps: float = 0
    unanswered: float = 0
    sketches: dict[int, Column] = field(default_factory=dict)
    tallies: dict[str, Tally] = field(default_factory=dict)

    def add(self, gateway: str, summary: Summary, seed_ids: Collection[int]) -> None:
        """Take in one summary. Under a seed that is not in `seed_ids`, only its totals and named targets count."""
        own = Sum(1, *rates(summary))
        found = [
            (str(target.address), target.unanswered, target.answered, f"{target.proto}/{target.port}")
            for target in summary.targets
            if not target.local and _is_sending(target.unanswered, target.answered) and shared_form(str(target.address))
        ]
        if summary.seed_id in seed_ids:
            own.sketches[summary.seed_id] = summary.counters
            if not summary.targets:
                found += _heaviest_hidden(summary)
        for key, attempts, _, service in found:
            weight = min(attempts, SHARE_RATE * WINDOW_SECONDS)
            own.tallies[key] = Tally(1, attempts, weight, [gateway], {service: weight})
        self.merge(own)

    def merge(self, other: "Sum") -> None:
        """Add other gateways' sum."""
        self.gateways += other.gateways
        self.pps += other.pps
        self.bps += other.bps
        self.unanswered += other.unanswered
        for seed_id, counters in other.sketches.items():
            self.sketches[seed_id] = self.sketches.get(seed_id, 0) + counters
        for key, tally in other.tallies.items():
            self.tallies.setdefault(key, Tally()).merge(tally)

    def encode(self) -> bytes:
        """A line of JSON and then the counters, deflated."""
        heaviest = heapq.nlargest(MAX_TALLIES, self.tallies.items(), key=lambda item: item[1].weight)
        tallies = {key: vars(tally) for key, tally in heaviest}
        head = json.dumps({**vars(self), "v": FORMAT_VERSION, "sketches": list(self.sketches), "tallies": tallies})
        counters = (np.minimum(sketch, MAX_COUNT).astype("<u4").tobytes() for sketch in self.sketches.values())
        return zlib.compress(b"".join([head.encode(), b"\n", *counters]), 1)

    @classmethod
    def decode(cls, stored: bytes) -> Self:
        """The inverse of `encode`. A sum in another release's format reads as empty: it is only a day's history."""
        head, _, body = zlib.decompress(stored).partition(b"\n")
        fields = json.loads(head)
        if fields.pop("v") != FORMAT_VERSION:
            return cls()
        counters = np.frombuffer(body, "<u4").astype(np.int64).reshape(-1, CELLS)
        fields["sketches"] = dict(zip(fields["sketches"], counters, strict=True))
        fields["tallies"] = {key: Tally(**tally) for key, tally in fields["tallies"].items()}
        return cls(**fields)


def _is_sending(unanswered: int, answered: int) -> bool:
    return unanswered >= max(SENDER_RATE * WINDOW_SECONDS, UNANSWERED_PER_ANSWERED * answered)


def _heaviest_hidden(summary: Summary) -> list[tuple[str, int, int, str]]:
    buckets = summary.by_target[UNANSWERED].argmax(axis=1)
    counts = summary.by_target[:, np.arange(len(buckets)), buckets].min(axis=1).tolist()
    if not _is_sending(counts[UNANSWERED], counts[ANSWERED]):
        return []
    return [(hidden_key(summary.seed_id, buckets), counts[UNANSWERED], counts[ANSWERED], "0/0")]
