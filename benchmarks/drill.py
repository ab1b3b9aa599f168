"""The time and memory of `burstwatch drill`: with no model, and with those of a small and of a very busy site.

The two models are trained first, briefly, which takes about half a minute.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import print_table, verdict
from burstwatch.agent.drill.profile import MAX_RATE
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.busy import dns_resolver
from burstwatch.agent.simulate.pcap import write_pcap
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import play

MOST_SECONDS, MOST_MB = 60, 150
RECORDED_SECONDS, TRAINING_STEPS = 200, 600

# Runs the drill from a small parent, since a child's peak memory begins at its parent's.
METER = """
import resource, subprocess, sys, time
started = time.monotonic()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.monotonic() - started, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
"""


def trained(folder: Path, queries: float) -> Path:
    """A model of an office whose resolver takes so many queries a second."""
    rng, capture, model = np.random.default_rng(0), folder / "site.pcap", folder / f"{queries}.onnx"
    site, end = Site.draw(rng), RECORDED_SECONDS
    with capture.open("wb") as file:
        write_pcap(
            play([*background(site, 0, end, 5), dns_resolver(rng, site.host(0), 0, end, queries)], end=end), file
        )
    words = ["exgan", capture, "-o", model, "--window", 1, "--steps", TRAINING_STEPS]
    subprocess.run([sys.executable, "-m", "burstwatch.export", *map(str, words)], check=True, capture_output=True)
    return model


def measured(name: str, folder: Path, *flags: str | Path) -> list[str]:
    drill = [sys.executable, "-m", "burstwatch.agent", "drill", "--json", "--state", folder, *flags]
    findings, figures = subprocess.check_output([sys.executable, "-c", METER, *drill], text=True).splitlines()
    wall, cpu, megabytes = map(float, figures.split())
    rate = json.loads(findings)["levels"][-1]["attempts_per_second"]
    met = verdict(wall < MOST_SECONDS and megabytes < MOST_MB)
    return [name, f"{rate:,.0f}" if rate else "", f"{wall:.1f}", f"{cpu:.1f}", f"{megabytes:.0f}", met]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed: the traffic is simulated")
    parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [
            measured("no model", folder),
            measured("a small site", folder, "--model", trained(folder, 10)),
            measured("a site at the limit", folder, "--model", trained(folder, MAX_RATE)),
        ]
    target = f"under {MOST_SECONDS} s and {MOST_MB} MB"
    print_table(["drill", "attempts/s, once a year", "seconds", "CPU seconds", "peak MB", target], rows)


if __name__ == "__main__":
    main()
