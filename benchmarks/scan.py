"""The speed and memory of `burstwatch scan` as a whole process, beside dpkt merely parsing the same capture."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import parser_with_data, print_table
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.busy import web_server
from burstwatch.agent.simulate.floods import flood
from burstwatch.agent.simulate.pcap import write_pcap
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import play

START, FOREVER = 1.7e9, 1.8e9

# A child's own maxrss starts at its parent's, so the child reads its peak from the kernel's table.
SCAN = """
import re, sys
from burstwatch.agent.cli import main
status = main(["scan", "--json", sys.argv[1]])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""
DPKT = """
import sys, dpkt
for _, frame in dpkt.pcap.Reader(open(sys.argv[1], "rb")):
    dpkt.ethernet.Ethernet(frame).data.data
"""


def _attack(vector, rate):
    return lambda rng, site: [flood(rng, vector, site.host(0), rate, START + 5, FOREVER)]


TRAFFIC = {
    "an office": lambda rng, site: [],
    "a web server, 500 connections/s": lambda rng, site: [web_server(rng, site.host(0), START, FOREVER, 500)],
    "an answered SYN flood from random sources, 20,000/s": _attack("syn", 20_000),
    "a UDP flood from random sources, 500,000/s": _attack("udp-spoofed", 500_000),
}


def write_capture(path, traffic, packets):
    def batches():
        rng = np.random.default_rng(0)
        site, left = Site.draw(rng, hosts=50), packets
        for batch in play([*background(site, START, FOREVER), *traffic(rng, site)]):
            yield batch[:left]
            if (left := left - len(batch)) <= 0:
                return

    with path.open("wb") as file:
        write_pcap(batches(), file)


def run(program, *words, repeats=1):
    """The least CPU seconds of a Python process, and what it printed."""
    times = []
    for _ in range(repeats):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        done = subprocess.run([sys.executable, "-c", program, *words], check=True, capture_output=True, text=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        times.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return min(times), done.stdout


def megabytes(printed):
    return f"{int(printed.split()[-1]) * 1024 / 1e6:.0f} MB"


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument("--packets", type=int, default=2_000_000)
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "traffic.pcap")
        for name, traffic in TRAFFIC.items():
            write_capture(path, traffic, args.packets)
            (ours, printed), (theirs, _) = run(SCAN, path, repeats=3), run(DPKT, path)
            write_capture(path, traffic, 10 * args.packets)
            times = f"{ours:.2f} s", f"{theirs:.1f} s", f"{theirs / ours:.1f}"
            rows.append((name, *times, megabytes(printed), megabytes(run(SCAN, path)[1])))
    print_table((f"{args.packets:,} packets of", "scan", "dpkt", "times as fast", "peak", "peak at 10 times"), rows)

    one_thread = "import os; os.environ['OPENBLAS_NUM_THREADS'] = '1'; import numpy"  # As `scan` imports it.
    numpy, _ = run(one_thread, repeats=5)
    day, _ = run(SCAN, args.data / "traffic/ctu-008-normal/conn.log.labeled.gz", repeats=5)
    times = f"{day:.2f} s", f"{numpy:.3f} s", f"{day / numpy:.1f}"
    print_table(("a sparse day", "scan", "import numpy", "times as long"), [("ctu-008-normal", *times)])


if __name__ == "__main__":
    main()
