"""Time and working memory of every detector on a stream, and on one ten times as long.

The long stream is the short one ten times over, with new nodes and later ticks each time.
"""

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.datasets import darpa_windows, load_darpa, load_kdd
from benchmarks.measure import cpu_seconds, print_table, verdict
from burstwatch import sketches

# Ten times the stream may take this many times the time and the memory. The slack is for a busy machine.
MOST_TIME_GROWTH, MOST_MEMORY_GROWTH = 13, 1.1
# The short streams.
EDGES, RECORDS, WINDOWS = 100_000, 40_000, 100
# Above every id in the data.
NEW_NODES = 1 << 20


def edge_stream(data: Path, kind: type, laps: int) -> None:
    detector, (src, dst, tick) = kind(), (column[:EDGES] for column in load_darpa(data).edges)
    for lap in range(laps):
        detector.observe(src + lap * NEW_NODES, dst + lap * NEW_NODES, tick + lap * tick[-1])


def graph_stream(data: Path, make: Callable[[], sketches.AnoGraph | sketches.SpotLight], laps: int) -> None:
    detector = make()
    for lap in range(laps):
        for window in darpa_windows(data)[:WINDOWS]:
            detector.score(window.src + lap * NEW_NODES, window.dst + lap * NEW_NODES)


def record_stream(data: Path, laps: int) -> None:
    detector, kdd = sketches.MStream(), load_kdd(data)
    numeric, categorical, tick = kdd.numeric[:RECORDS], kdd.categorical[:RECORDS], kdd.tick[:RECORDS]
    for lap in range(laps):
        detector.observe(numeric, categorical + lap * NEW_NODES, tick + lap * tick[-1])


def peak_megabytes(work: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def scaling(data: Path) -> bool:
    on_edges = ("Midas", "MidasR", "MidasF", "Sess", "Sess3D", "AnoEdgeG", "AnoEdgeL")
    streams = {
        **{name: partial(edge_stream, data, getattr(sketches, name)) for name in on_edges},
        **{name: partial(graph_stream, data, getattr(sketches, name)) for name in ("AnoGraph", "AnoGraphK")},
        # A sample that the short stream fills too: until then the trees are shallower, and evict nothing.
        "SpotLight": partial(graph_stream, data, partial(sketches.SpotLight, sample=16)),
        "MStream": partial(record_stream, data),
    }
    rows, met = [], []
    for name, stream in streams.items():
        short, long = partial(stream, 1), partial(stream, 10)
        short()  # This loads the data.
        # Ten short streams are timed together, so that both timings are as long and meet the same noise.
        growth = 10 * cpu_seconds(long, 2) / cpu_seconds(lambda: [short() for _ in range(10)], 2)  # noqa: B023
        small, large = peak_megabytes(short), peak_megabytes(long)
        met.append(growth <= MOST_TIME_GROWTH and large <= MOST_MEMORY_GROWTH * small)
        rows.append([name, f"{growth:.1f}", f"{small:.1f}", f"{large:.1f}", verdict(met[-1])])
    print_table(["detector", "time at 10×", "peak MB", "peak MB at 10×", "linear and flat"], rows)
    return all(met)
