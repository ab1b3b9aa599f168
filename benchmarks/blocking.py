"""What blocking does for a web server behind a slow line, under a SYN flood from random sources. Needs root.

The agent runs on a NAT gateway between network namespaces. Each rate is played against a dry run and then for real.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.measure import print_table
from tests.agent.outputs.blocking.rig import Rig
from tests.network import sent, wait_until

RATES = (2000, 10_000, 50_000)
REQUESTS = 50
FLOOD_SECONDS = 16  # Enough for the agent to act, and then for every request.
SETTLING_SECONDS = 2


def trial(mode: str, rate: int) -> tuple[list[float], float, float]:
    """The seconds that each good request took, those until the agent decided, and the rate that was really sent."""
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.bottleneck(queue_seconds=0.25)
        agent = rig.agent(mode)
        rig.requests(5)
        flood = rig.attacker.send("syn", rig.public, rate=rate, seconds=FLOOD_SECONDS)
        wait_until(lambda: "limit SYNs" in agent.log)
        decided = time.time()
        time.sleep(SETTLING_SECONDS)
        good = rig.requests(REQUESTS)
        report = sent(flood)
        return good, decided - report["start"], report["sent"] / report["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", help="not used")
    parser.parse_args()
    rows = []
    for rate in RATES:
        without, (good, delay, played) = trial("dry-run", rate)[0], trial("on", rate)
        took = f"{statistics.median(good):.2f} s" if good else "-"
        shares = (f"{len(each)} of {REQUESTS}" for each in (without, good))
        rows.append((f"{round(played, -2):,.0f}", f"{delay:.1f} s", *shares, took))
    print_table(("SYNs a second", "decided after", "served, dry run", "served, blocking", "their median time"), rows)


if __name__ == "__main__":
    main()
