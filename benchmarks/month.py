"""Thirty simulated days of a busy office, through the detector and the agent's own state keeping. Takes 10 minutes.

The state folder must be on a disk, not in memory, for the kernel to count what is written.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import print_table
from benchmarks.verdicts import compare
from burstwatch.agent.service.history import History
from burstwatch.agent.service.keeper import Keeper
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.service.state import recall
from burstwatch.agent.simulate import busy
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.floods import VECTORS, port_scan
from burstwatch.agent.simulate.script import Script
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.watch import Watch
from burstwatch.config.detect import DetectSettings

HOUR, DAY = 3600, 86_400
# The share of the busiest hour, for each hour of a working day. Weekends are as quiet as evenings.
RHYTHM = (*[0.03] * 7, 0.2, 0.6, 1, 1, 0.9, 0.6, 0.9, 1, 0.9, 0.7, 0.3, *[0.1] * 4, 0.05, 0.03)
WEEKEND = 0.1
HOSTS, SERVER_RATE = 50, 8
FLOOD_EVERY = 2.5 * DAY


def write_hour(script, hour):
    """Add one hour's everyday traffic, and whatever look-alike of a flood falls into it."""
    rng, site, start = script.rng, script.site, script.start + hour * HOUR
    day, of_day = divmod(hour, 24)
    share = min(RHYTHM[of_day], WEEKEND if day % 7 >= 5 else 1) * script.between(0.8, 1.2)
    sometime = start + script.between(0, HOUR - 300)
    if hour % (10 * 24) == 2 * 24 + 10:
        script.add(*background(site, start, sometime, share), busy.outage(site, sometime, sometime + 120))
        start = sometime + 120
    end = script.start + (hour + 1) * HOUR
    script.add(
        *background(site, start, end, share), busy.web_server(rng, site.host(0), start, end, SERVER_RATE * share)
    )
    script.add(
        *(busy.page_load(rng, site, rng.integers(HOSTS), rng.uniform(start, end)) for _ in range(int(4 * share)))
    )
    if of_day == 2:
        script.add(busy.wireguard_upload(rng, site.host(1), sometime, 40, 120))
    elif of_day == 5:
        script.add(port_scan(rng, script.host(), script.between(200, 1000), sometime, 2000))
    elif of_day == 12:
        script.add(*busy.speed_test(rng, script.host(), sometime, script.between(100, 300)))
    elif of_day == 14:
        script.add(*busy.rtsp_video(rng, script.host(), sometime, 120, 8))
    elif of_day == 20 and day % 7 == 4:
        script.add(*busy.torrent(rng, script.host(), sometime, 120))


def month(days, seed):
    """The office's traffic an hour at a time, with the floods in that hour."""
    script = Script(np.random.default_rng(seed))
    script.site = Site.draw(script.rng, HOSTS)
    hours = [int((number + script.between(0.2, 1)) * FLOOD_EVERY / HOUR) for number in range(len(VECTORS) * days)]
    vectors = dict(zip(hours, [*VECTORS] * days, strict=True))
    for hour in range(24 * days):
        script.activities, script.expected, script.end = [], [], script.start + (hour + 1) * HOUR
        write_hour(script, hour)
        if vector := vectors.get(hour):
            target = script.site.host(0) if vector == "connection" else script.host()
            start = script.end - script.between(400, HOUR - 1)
            script.attack(vector, target, script.between(250, 3000), start, script.between(20, 120))
        yield script.finish("month", seed * 100_000 + hour)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    process, expected, memory, packets, now = psutil.Process(), [], [], 0, [0.0]
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        pipeline, saved = recall(Path(name), DetectSettings(), print)
        scribe = Scribe()
        keeper, history = Keeper(Path(name), pipeline, saved, dict, scribe, lambda: now[0]), History(Path(name), scribe)
        watch, events = Watch(pipeline, [history], agent="office", boot="month"), []
        written = process.io_counters().write_bytes
        for hour in month(args.days, args.seed):
            expected += hour.expected
            pipeline.configure(DetectSettings(local=hour.local))
            for flows in hour.flows():
                packets, now[0] = packets + len(flows), flows.time[-1] - hour.start
                events += (new := pipeline.feed(flows))
                watch.emit(new)
                if new:
                    keeper.save_recent()
                keeper.tend(flooded=any(incident.is_flood for incident in pipeline.open_incidents()))
                keeper.wait()
            memory.append(process.memory_info().rss / 1e6)
        written = process.io_counters().write_bytes - written
        history.close()
    verdict = compare(events + pipeline.finish(), expected)
    weeks = ", ".join(f"{max(memory[at : at + 168]):.0f}" for at in range(0, len(memory), 168))
    rows = [
        ("packets", f"{packets:,}"),
        ("floods found", f"{len(expected) - len(verdict.missed)} of {len(expected)}"),
        ("longest delay", f"{max(verdict.delays, default=0):.1f} s"),
        ("false, wrong or late floods", len(verdict.false + verdict.wrong)),
        ("scans reported", sum(event.event == "open" and not event.is_flood for event in events)),
        ("peak memory in each week, with the simulator", f"{weeks} MB"),
        ("written to disk", f"{written / args.days / 1e6:.1f} MB a day"),
    ]
    print_table((f"{args.days} days of {HOSTS} hosts and a web server", ""), rows)
    print(*verdict.faults, sep="\n")


if __name__ == "__main__":
    main()
