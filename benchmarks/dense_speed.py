"""Speed and scaling of the dense-subgraph detectors, MStream and SpotLight, in CPU time.

baseline  the edge and graph detectors on DARPA, beside the scalar C baseline (whose AnoEdge-G takes a minute)
river     MStream on KDD99, beside River's HalfSpaceTrees
scaling   time and working memory on a stream, and on one ten times as long

The exit status is 1 if a target is missed.
"""

import functools
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.baseline import baseline
from benchmarks.dense import darpa_windows, load_kdd
from benchmarks.measure import auc, cpu_seconds, load_darpa, parser_with_data, print_table
from burstwatch.sketches import AnoEdgeG, AnoEdgeL, AnoGraph, AnoGraphK, MStream, SpotLight

LEAST_SPEEDUP_OVER_RIVER = 20
# Ten times the stream may take this many times the time and the memory. The slack is for a busy machine.
MOST_TIME_GROWTH, MOST_MEMORY_GROWTH = 13, 1.1
# The short streams of the scaling test.
EDGES, RECORDS, WINDOWS = 100_000, 40_000, 150


def against_baseline(data: Path) -> bool:
    darpa, windows = load_darpa(data), darpa_windows(data)
    edges = darpa.src, darpa.dst, darpa.tick

    def score_windows(kind: type[AnoGraph]) -> None:
        detector = kind()
        for window in windows:
            detector.score(window.src, window.dst)

    races = [
        ("AnoEdge-G", lambda: AnoEdgeG().observe(*edges), "anoedge_g", 0.25, 1),
        ("AnoEdge-L", lambda: AnoEdgeL().observe(*edges), "anoedge_l", 30, 3),
        ("AnoGraph", lambda: score_windows(AnoGraph), "midas_r", 5, 3),
        ("AnoGraph-K", lambda: score_windows(AnoGraphK), "midas_r", 5, 3),
    ]
    rows, met = [], []
    for name, work, yardstick, target, repeats in races:
        ours = cpu_seconds(work, repeats)
        theirs = min(baseline.run(yardstick, *edges)[1] for _ in range(repeats))
        met.append(ours <= target * theirs)
        rows.append([name, f"{ours:.2f}", yardstick, f"{theirs:.2f}", f"{ours / theirs:.2f}", target, verdict(met[-1])])
    print_table(["detector", "seconds", "C baseline", "seconds", "ratio", "at most", "target"], rows)
    return all(met)


def against_river(data: Path) -> bool:
    from river.anomaly import HalfSpaceTrees

    kdd = load_kdd(data)
    observe = lambda: MStream().observe(kdd.numeric, kdd.categorical, kdd.tick)  # noqa: E731
    ours, our_auc = cpu_seconds(observe), auc(kdd.label, observe())

    # HalfSpaceTrees needs dicts of values from 0 to 1. Making them is left out of its time.
    table = np.hstack([kdd.numeric, kdd.categorical])
    table = (table - table.min(axis=0)) / np.where(np.ptp(table, axis=0) > 0, np.ptp(table, axis=0), 1)
    forest, scores, theirs = HalfSpaceTrees(seed=0), [], 0.0
    for part in np.array_split(table, 100):
        records = [dict(enumerate(row)) for row in part.tolist()]
        started = time.process_time()
        for record in records:
            scores.append(forest.score_one(record))
            forest.learn_one(record)
        theirs += time.process_time() - started
    their_auc = auc(kdd.label, scores)

    met = theirs >= LEAST_SPEEDUP_OVER_RIVER * ours and our_auc > their_auc
    print_table(
        ["detector", "seconds", "ROC-AUC", "times as fast", "at least", "target"],
        [
            ["HalfSpaceTrees", f"{theirs:.2f}", f"{their_auc:.3f}", 1, "", ""],
            [
                "MStream",
                f"{ours:.2f}",
                f"{our_auc:.3f}",
                f"{theirs / ours:.0f}",
                LEAST_SPEEDUP_OVER_RIVER,
                verdict(met),
            ],
        ],
    )
    return met


def scaling(data: Path) -> bool:
    """The long stream is the short one ten times over, with new nodes and later ticks each time."""
    darpa, kdd, windows = load_darpa(data), load_kdd(data), darpa_windows(data)[:WINDOWS]
    new_nodes = int(max(darpa.src.max(), darpa.dst.max())) + 1

    def edge_stream(kind: type[AnoEdgeG | AnoEdgeL], times: int) -> None:
        detector, (src, dst, tick) = kind(), (column[:EDGES] for column in (darpa.src, darpa.dst, darpa.tick))
        for lap in range(times):
            detector.observe(src + lap * new_nodes, dst + lap * new_nodes, tick + lap * tick[-1])

    def graph_stream(make: Callable[[], AnoGraph | SpotLight], times: int) -> None:
        detector = make()
        for lap in range(times):
            for window in windows:
                detector.score(window.src + lap * new_nodes, window.dst + lap * new_nodes)

    def record_stream(times: int) -> None:
        detector, tick = MStream(), kdd.tick[:RECORDS]
        for lap in range(times):
            detector.observe(kdd.numeric[:RECORDS], kdd.categorical[:RECORDS] + lap * new_nodes, tick + lap * tick[-1])

    streams = {
        "AnoEdge-G": functools.partial(edge_stream, AnoEdgeG),
        "AnoEdge-L": functools.partial(edge_stream, AnoEdgeL),
        "AnoGraph": functools.partial(graph_stream, AnoGraph),
        "AnoGraph-K": functools.partial(graph_stream, AnoGraphK),
        "MStream": record_stream,
        # A sample that the short stream fills too: until then the trees are shallower, and evict nothing.
        "SpotLight": functools.partial(graph_stream, functools.partial(SpotLight, sample=32)),
    }
    rows, met = [], []
    for name, stream in streams.items():
        short, long = (functools.partial(stream, times) for times in (1, 10))
        growth, small, large = cpu_seconds(long, 2) / cpu_seconds(short, 2), peak_megabytes(short), peak_megabytes(long)
        met.append(growth <= MOST_TIME_GROWTH and large <= MOST_MEMORY_GROWTH * small)
        rows.append([name, f"{growth:.1f}", f"{small:.1f}", f"{large:.1f}", verdict(met[-1])])
    print_table(["detector", "time at 10×", "peak MB", "peak MB at 10×", "target"], rows)
    return all(met)


def peak_megabytes(work: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def main() -> int:
    parts = {"baseline": against_baseline, "river": against_river, "scaling": scaling}
    parser = parser_with_data(__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    args = parser.parse_args()
    results = [part(args.data) for name, part in parts.items() if args.only in (None, name)]
    return int(not all(results))


if __name__ == "__main__":
    raise SystemExit(main())
