"""Keeps a small sample of each incident's packet headers, where the source has packets."""

import time
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ICMP, ICMPV6, TCP, UDP, Flows
from burstwatch.agent.formats.frames import Packets
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.headers import Headers
from burstwatch.agent.outputs.shelf import Shelf
from burstwatch.agent.service.live_addon import Context, LiveAddon
from burstwatch.agent.sources.chance import uniform
from burstwatch.agent.sources.live import Source
from burstwatch.agent.wire.status import Status
from burstwatch.config.evidence import EvidenceSettings
from burstwatch.config.schema import parse_network

FLOOD_PACKETS, OTHER_PACKETS = 2000, 200  # In one file.
SHARES = 4  # No second gets more than one, so that a fast flood's file still shows that it lasted.
RECORD_SECONDS = 10  # After the opening.
MAX_RECORDINGS = 8  # At once, since each looks through every batch. Further ones get only what came before.
# An incident opens a second or two after it began, so a sample of the latest packets is always kept.
PAST_SECONDS, PAST_PACKETS, PAST_OF_A_BATCH = 5, 8192, 1024

_PROTOCOLS = {"tcp": [TCP], "udp": [UDP], "icmp": [ICMP, ICMPV6], "icmpv6": [ICMPV6]}


class _Recording:
    """The packets to and from an incident's target, of its protocol and port."""

    def __init__(self, incident: Incident) -> None:
        self.incident = incident
        self.parts: list[Headers] = []
        self.room = FLOOD_PACKETS if incident.is_flood else OTHER_PACKETS
        self._share = self.room // SHARES
        self._taken: dict[int, int] = {}  # By second.
        self._target = [parse_network(incident.target)]
        self._scanner = [parse_network(each) for each in incident.sources[:1]] if incident.kind == "scan" else []

    def pick(self, packets: Flows | Headers) -> Column:
        """The rows to keep, which then count as taken."""
        seconds = range(int(packets.time[-1]) - PAST_SECONDS, int(packets.time[-1]) + 1)
        if not self.room or self._taken.get(int(packets.time[0])) == self._taken.get(seconds[-1]) == self._share:
            return np.zeros(0, np.intp)
        rows, picked = np.flatnonzero(self._belongs(packets)), []
        second_of = np.floor(packets.time[rows])
        for second in seconds:
            most = min(self.room, self._share - self._taken.get(second, 0))
            picked.append(_sample(rows[second_of == second], most))
            self._taken[second] = self._taken.get(second, 0) + len(picked[-1])
            self.room -= len(picked[-1])
        return np.concatenate(picked)

    def _belongs(self, packets: Flows | Headers) -> Column:
        incident = self.incident
        there, back = within(packets.dst, self._target), within(packets.src, self._target)
        if self._scanner:
            there, back = there & within(packets.src, self._scanner), back & within(packets.dst, self._scanner)
        if incident.port:  # A later fragment has no ports.
            there &= (packets.dport == incident.port) | (packets.dport == 0)
            back &= packets.sport == incident.port
        belongs: Column = (there | back) & (packets.time >= incident.start - 1)
        if protocols := _PROTOCOLS.get(incident.protocol or ""):
            belongs &= np.isin(packets.proto, protocols)
        return belongs


class EvidenceOutput(LiveAddon):
    """A file is written once: when it is full, when its time is up, or when the agent stops."""

    def __init__(self, settings: EvidenceSettings, context: Context) -> None:
        self._shelf = Shelf(settings.folder or context.folder / "evidence", int(settings.total_mb * 1e6))
        self._scribe = context.scribe
        self._source: Source | None = None
        self._past: deque[Headers] = deque()
        self._past_packets = 0
        self._failure: str | None = None
        self._recordings: list[_Recording] = []

    def on_source(self, source: Source) -> None:
        self._source, source.on_packets = source, self._on_packets

    def _on_packets(self, packets: Packets) -> None:
        try:
            self._copy(packets)
        except Exception as error:  # The source calls this, so it is outside the guard around the add-ons' hooks.
            self._failure = f"no evidence could be kept of some packets ({type(error).__name__}: {error})"

    def _copy(self, packets: Packets) -> None:
        self._past.append(Headers.of(packets, _sample(np.arange(len(packets.flows)), PAST_OF_A_BATCH)))
        self._past_packets += len(self._past[-1])
        newest = self._past[-1].time[-1]
        while self._past_packets > PAST_PACKETS or abs(newest - self._past[0].time[-1]) > PAST_SECONDS:
            self._past_packets -= len(self._past.popleft())
        for recording in self._recordings:
            if len(rows := recording.pick(packets.flows)):
                recording.parts.append(Headers.of(packets, rows))

    def on_incident(self, incident: Incident) -> None:
        if incident.event != "open" or incident.drill or not self._past:
            return
        recording, past = _Recording(incident), Headers.join(list(self._past))
        recording.parts.append(past[recording.pick(past)])
        if len(self._recordings) < MAX_RECORDINGS:
            self._recordings.append(recording)
        else:
            self._finish(recording)

    def on_time(self, now: float) -> Sequence[Incident]:
        for recording in list(self._recordings):
            if not recording.room or abs(now - recording.incident.time) > RECORD_SECONDS:
                self._recordings.remove(recording)
                self._finish(recording)
        return ()

    def amend(self, status: Status) -> Status:
        return status.troubled(self._shelf.problem, self._failure)

    def facts(self) -> Mapping[str, str]:
        text = self._shelf.describe()
        return {"evidence": text} if text else {}

    def close(self) -> None:
        if self._source:
            self._source.on_packets = None
        for recording in self._recordings:
            self._finish(recording)
        self._scribe.wait()

    def _finish(self, recording: _Recording) -> None:
        if len(headers := Headers.join(recording.parts)):
            self._scribe.later(lambda: self._shelf.put(recording.incident, headers.pcap(), time.monotonic()))


def _sample(rows: Column, most: int) -> Column:
    """One at random from each of `most` equal stretches. A fixed stride could keep only answers, or only requests."""
    if len(rows) <= most:
        return rows
    edges = np.arange(most + 1, dtype=np.int64) * len(rows) // max(most, 1)
    chosen: Column = rows[(edges[:-1] + uniform(most) * np.diff(edges)).astype(np.intp)]
    return chosen
