"""Speed of the sketch detectors, in CPU time. It needs a C compiler and River.

baseline  DARPA, beside the scalar C baseline (whose AnoEdge-G takes most of a minute)
unique    streams in which no edge repeats, beside the same baseline
batches   the start of DARPA in batches of 1, 100 and 10,000
river     MStream on KDD99, beside River's HalfSpaceTrees
scaling   time and working memory on a stream, and on one ten times as long

The exit status is 1 if a target is missed.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.baseline import baseline
from benchmarks.datasets import darpa_windows, load_darpa, load_kdd
from benchmarks.measure import auc, cpu_seconds, parser_with_data, print_table, verdict
from benchmarks.scaling import scaling
from burstwatch import sketches

Columns = Sequence[NDArray[Any]]

# Each detector's yardstick in the baseline, and how many times as long it may take on DARPA.
TARGETS = {
    "Midas": ("midas", 6),
    "MidasR": ("midas_r", 3.5),
    "MidasF": ("midas_f", 10),
    "AnoEdgeG": ("anoedge_g", 0.25),
    "AnoEdgeL": ("anoedge_l", 30),
    "AnoGraph": ("midas_r", 5),
    "AnoGraphK": ("midas_r", 5),
}
LEAST_SPEEDUP_OVER_RIVER = 20
# A race is repeated until it has taken this many seconds, or `ROUNDS` times.
RACE_SECONDS, ROUNDS = 3, 5
UNIQUE_EDGES = 100_000
# Edges in a tick: about DARPA's 98, passed in one call; and a flood's, passed a tick at a time.
USUAL_TICK, FLOODED_TICK = 100, 10_000
EDGES_BY_BATCH_SIZE = {1: 2_000, 100: 30_000, 10_000: 200_000}


def race(work: Callable[[], object], yardstick: str, edges: Columns) -> tuple[float, float]:
    """Our least time and the baseline's. They take turns, so that both meet the same load."""
    ours, theirs = list[float](), list[float]()
    while len(ours) < ROUNDS and sum(ours + theirs) < RACE_SECONDS:
        ours.append(cpu_seconds(work, 1))
        theirs.append(baseline.run(yardstick, *edges)[1])
    return min(ours), min(theirs)


def cut(columns: Columns, size: int, count: int) -> list[Columns]:
    return [[column[start : start + size] for column in columns] for start in range(0, count, size)]


def feed(name: str, batches: Sequence[Columns]) -> None:
    detector = getattr(sketches, name)()
    take = detector.observe if hasattr(detector, "observe") else detector.score
    for batch in batches:
        take(*batch)


def against_baseline(data: Path) -> bool:
    edges, graphs = load_darpa(data).edges, [(window.src, window.dst) for window in darpa_windows(data)]
    rows, met = [], []
    for name, (yardstick, target) in TARGETS.items():
        ours, theirs = race(partial(feed, name, graphs if "Graph" in name else [edges]), yardstick, edges)
        met.append(ours <= target * theirs)
        rows.append([name, f"{ours:.2f}", yardstick, f"{theirs:.3f}", f"{ours / theirs:.2f}", target, verdict(met[-1])])
    print_table(["DARPA", "seconds", "C baseline", "seconds", "ratio", "at most", "target"], rows)
    return all(met)


def without_repeats(data: Path) -> bool:
    """Collapsing runs is what makes DARPA fast, and here there are none. This part has no target."""
    src, dst = np.random.default_rng(0).integers(1 << 32, size=(2, UNIQUE_EDGES))
    names = [name for name in TARGETS if "Graph" not in name]
    for a_tick, a_call in (USUAL_TICK, UNIQUE_EDGES), (FLOODED_TICK, FLOODED_TICK):
        edges, rows = (src, dst, np.arange(UNIQUE_EDGES) // a_tick + 1), []
        for name in names:
            ours, theirs = race(partial(feed, name, cut(edges, a_call, UNIQUE_EDGES)), TARGETS[name][0], edges)
            rows.append(
                [name, *(f"{took / UNIQUE_EDGES * 1e6:.3f}" for took in (ours, theirs)), f"{ours / theirs:.1f}"]
            )
        print_table([f"no repeats, {a_tick:,} a tick", "µs an edge", "C baseline", "ratio"], rows)
    return True


def in_batches(data: Path) -> bool:
    """What each call costs shows on small batches. This part has no target."""
    kdd, rows = load_kdd(data), []
    streams = dict.fromkeys(
        ("Midas", "MidasR", "MidasF", "Sess", "Sess3D", "AnoEdgeG", "AnoEdgeL"), load_darpa(data).edges
    )
    for name, columns in {**streams, "MStream": (kdd.numeric, kdd.categorical, kdd.tick)}.items():
        rows.append([name])
        for size, count in EDGES_BY_BATCH_SIZE.items():
            batches = cut(columns, size, count)
            rows[-1].append(f"{cpu_seconds(partial(feed, name, batches), 2) / count * 1e6:.2f}")
    print_table(["µs an item", *(f"batches of {size:,}" for size in EDGES_BY_BATCH_SIZE)], rows)
    return True


def against_river(data: Path) -> bool:
    from river.anomaly import HalfSpaceTrees

    kdd = load_kdd(data)
    records = kdd.numeric, kdd.categorical, kdd.tick
    ours, our_auc = (
        cpu_seconds(partial(feed, "MStream", [records])),
        auc(kdd.label, sketches.MStream().observe(*records)),
    )

    # HalfSpaceTrees needs dicts of values from 0 to 1. Making them is left out of its time.
    table = np.hstack([kdd.numeric, kdd.categorical])
    table = (table - table.min(axis=0)) / np.where(np.ptp(table, axis=0) > 0, np.ptp(table, axis=0), 1)
    forest, scores, theirs = HalfSpaceTrees(seed=0), [], 0.0
    for part in np.array_split(table, 100):
        dicts = [dict(enumerate(row)) for row in part.tolist()]
        started = time.process_time()
        for record in dicts:
            scores.append(forest.score_one(record))
            forest.learn_one(record)
        theirs += time.process_time() - started
    their_auc = auc(kdd.label, scores)

    met = theirs >= LEAST_SPEEDUP_OVER_RIVER * ours and our_auc > their_auc
    rows = [
        ["HalfSpaceTrees", f"{theirs:.2f}", f"{their_auc:.3f}", 1, "", ""],
        ["MStream", f"{ours:.2f}", f"{our_auc:.3f}", f"{theirs / ours:.0f}", LEAST_SPEEDUP_OVER_RIVER, verdict(met)],
    ]
    print_table(["KDD99", "seconds", "ROC-AUC", "times as fast", "at least", "target"], rows)
    return met


def main() -> int:
    parts = {
        "baseline": against_baseline,
        "unique": without_repeats,
        "batches": in_batches,
        "river": against_river,
        "scaling": scaling,
    }
    parser = parser_with_data(__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    args = parser.parse_args()
    results = [part(args.data) for name, part in parts.items() if args.only in (None, name)]
    return int(not all(results))


if __name__ == "__main__":
    raise SystemExit(main())
