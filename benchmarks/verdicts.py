"""Compares the detector's events with what a capture is known to hold. The tests use this too."""

import ipaddress
import json
from dataclasses import dataclass, field

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.simulate.script import Expected
from burstwatch.agent.sources.files import read_flows
from burstwatch.config.detect import DetectSettings

DEADLINE = 3  # Seconds from a flood's start, in a packet capture.
_SLACK = 5  # Seconds by which an incident's start may miss the flood's and still be the same flood.


@dataclass
class Verdict:
    """Each fault is one line. `delays` are the seconds from each flood's start to its incident's first event."""

    missed: list = field(default_factory=list)
    false: list = field(default_factory=list)
    wrong: list = field(default_factory=list)
    delays: list = field(default_factory=list)

    @property
    def faults(self):
        return self.missed + self.false + self.wrong


def detect(batches, settings=None, seed=0):
    """Every event for a stream of batches."""
    pipeline = Pipeline(settings or DetectSettings(), seed=seed)
    return [event for flows in batches for event in pipeline.feed(flows)] + pipeline.finish()


def compare(events, expected, *, timed=True, optional=()):
    """Each expected incident must be there once, and no other flood. `timed` also asks for its kind and deadline."""
    opened = {event.id: event for event in events if event.event == "open"}
    unclaimed = [event for event in events if event.event == "close"]
    verdict = Verdict()
    for truth in [*expected, *optional]:
        found = next((event for event in unclaimed if _same(event, truth)), None)
        if found is None:
            verdict.missed += [f"missed {truth.kind} on {truth.target}"] * (truth in expected)
            continue
        unclaimed.remove(found)
        if timed and truth in expected:
            verdict.delays.append(opened[found.id].time - truth.start)
            checks = {
                f"kind {opened[found.id].kind}, then {found.kind}": opened[found.id].kind == found.kind == truth.kind,
                f"late by {opened[found.id].time - truth.by:.2f} s": opened[found.id].time <= truth.by,
                f"direction {found.direction}": truth.direction in (None, found.direction),
            }
            verdict.wrong += [f"{truth.kind} on {truth.target}: {fault}" for fault, ok in checks.items() if not ok]
    verdict.false += [f"false {event.kind} on {event.target}: {event.reason}" for event in unclaimed if event.is_flood]
    return verdict


def real_files(data):
    """What `truth.json` says of each file, by its name."""
    return json.loads((data / "traffic" / "truth.json").read_text())


def judge_real_file(data, name, settings=None):
    """The verdict on one file of the public traffic."""
    truth = real_files(data)[name]
    floods = {False: [], True: []}
    for flood in truth["floods"]:
        known = Expected(
            *(flood[key] for key in ("target", "kind", "start", "end")), flood["start"] + DEADLINE, 0, None
        )
        floods[flood.get("marginal", False)].append(known)
    events = detect(read_flows(data / "traffic" / name, forwarded_once=True), settings)
    return compare(events, floods[False], timed=truth["format"] == "pcap", optional=floods[True])


def _same(event, truth):
    if (event.kind == "scan") != (truth.kind == "scan") or not truth.start - _SLACK <= event.start <= truth.end:
        return False
    named, true = ipaddress.ip_network(event.target), ipaddress.ip_network(truth.target)
    # Scattered targets may all fall into one half of the network that they were drawn from.
    return named == true or (true.num_addresses > 256 and "/" in event.target and named.subnet_of(true))
