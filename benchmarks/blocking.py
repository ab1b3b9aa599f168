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
FLOOD_SECONDS = 14  # Besides the settling: enough for the agent to act, and for every request.


def trial(mode: str, rate: int, queue: float) -> tuple[list[float], float, float]:
    """The seconds that each good request took, those until the agent decided, and the rate that was really sent."""
    settling = max(2, 1.5 * queue)  # For the queue to fill, or to drain.
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.bottleneck(queue)
        agent = rig.agent(mode)
        rig.requests(5)
        flood = rig.attacker.send("syn", rig.public, rate=rate, seconds=FLOOD_SECONDS + settling)
        wait_until(lambda: "limit SYNs" in agent.log)
        decided = time.time()
        time.sleep(settling)
        good = rig.requests(REQUESTS)
        report = sent(flood)
        return good, decided - report["start"], report["sent"] / report["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--queue", type=float, default=6, help="the seconds that the line buffers (default: 6)")
    parser.add_argument("--data", help="not used")
    args = parser.parse_args()
    rows = []
    for rate in RATES:
        without, (good, delay, played) = trial("dry-run", rate, args.queue)[0], trial("on", rate, args.queue)
        took = f"{statistics.median(good):.2f} s" if good else "-"
        shares = (f"{len(each)} of {REQUESTS}" for each in (without, good))
        rows.append((f"{round(played, -2):,.0f}", f"{delay:.1f} s", *shares, took))
    print_table(("SYNs a second", "decided after", "served, dry run", "served, blocking", "their median time"), rows)


if __name__ == "__main__":
    main()
