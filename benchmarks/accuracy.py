"""ROC-AUC of every sketch detector, beside the thesis's figure and that of the authors' programs.

A row is met if its median over the seeds is at most .01 below one of the two. The exit status is 1 if a row is missed
without a known cause. A second table has MStream behind each reduction.
"""

import statistics
import sys
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets import WINDOW_TICKS, Darpa, darpa_windows, load_darpa, load_kdd
from benchmarks.measure import Accuracy, auc, parser_with_data, print_table, verdict
from burstwatch import sketches

TOLERANCE = 0.01
# The thesis's shares of the edges that get a label.
SESS_LABELS, SPOTLIGHT_LABELS = 0.0001, 0.01


def scores_with_feedback(
    detector: sketches.Sess | sketches.Sess3D,
    darpa: Darpa,
    labels: NDArray[np.bool_],
    seed: int,
    one_sided: bool = False,
) -> NDArray[np.float64]:
    """Score the stream. Random edges get their label just after their score; if `one_sided`, as many attack edges."""
    candidates = np.flatnonzero(labels) if one_sided else len(labels)
    chosen = np.sort(np.random.default_rng(seed).choice(candidates, round(SESS_LABELS * len(labels)), replace=False))
    *labelled, rest = zip(*(np.split(column, chosen + 1) for column in darpa.edges), strict=True)
    scores = []
    for edges, at in zip(labelled, chosen, strict=True):
        scores.append(detector.observe(*edges))
        detector.feedback(darpa.src[at], darpa.dst[at], labels[at])
    return np.concatenate([*scores, detector.observe(*rest)])


def edge_auc(data: Path, kind: type, seed: int, neptune: bool = True, one_sided: bool = False, **size: float) -> float:
    darpa, detector = load_darpa(data), kind(seed=seed, **size)
    labels = darpa.label if neptune else darpa.label & ~darpa.neptune
    if isinstance(detector, sketches.Sess | sketches.Sess3D):
        return auc(labels, scores_with_feedback(detector, darpa, labels, seed, one_sided))
    return auc(labels, detector.observe(*darpa.edges))


def graph_auc(data: Path, kind: type[sketches.AnoGraph], seed: int) -> float:
    detector, windows = kind(seed=seed), darpa_windows(data)
    return auc([window.anomalous for window in windows], [detector.score(window.src, window.dst) for window in windows])


def spotlight_auc(data: Path, seed: int, labelled: float = 0, learn_below: float | None = None) -> float:
    detector, windows = sketches.SpotLight(learn_below=learn_below, seed=seed), darpa_windows(data)
    reported = np.random.default_rng(seed).binomial([window.attack_edges for window in windows], labelled) > 0
    pairs = zip(windows, reported, strict=True)
    scores = [detector.score(window.src, window.dst, anomalous=flag) for window, flag in pairs]
    return auc([window.anomalous for window in windows], scores)


def mstream_auc(data: Path, seed: int) -> float:
    kdd = load_kdd(data)
    return auc(kdd.label, sketches.MStream(seed=seed).observe(kdd.numeric, kdd.categorical, kdd.tick))


def accuracy_rows(data: Path) -> list[Accuracy]:
    def edges(kind: type, **options: float) -> partial[float]:
        return partial(edge_auc, data, kind, **options)

    benign, one_sided = partial(edges, neptune=False), partial(edges, neptune=False, one_sided=True)
    labelled, unbalanced = f"DARPA, {SESS_LABELS:.2%} labels", "DARPA, neptune benign"
    both, attacks = f"{unbalanced}, {SESS_LABELS:.2%} labels", f"{unbalanced}, attack labels only"
    windows = f"DARPA, {WINDOW_TICKS}-tick windows"
    told, semi = f"{windows}, {SPOTLIGHT_LABELS:.0%} labels", partial(spotlight_auc, data, labelled=SPOTLIGHT_LABELS)
    collide = "the published figure comes from collisions"
    return [
        Accuracy("MIDAS", "DARPA", 0.904, 0.905, edges(sketches.Midas), collide),
        Accuracy("MIDAS, 2 × 2²⁰ counters", "DARPA", 0.904, 0.905, edges(sketches.Midas, buckets=1 << 20), collide),
        Accuracy("MIDAS, 1 × 512 counters", "DARPA", 0.904, 0.905, edges(sketches.Midas, rows=1, buckets=512)),
        Accuracy("MIDAS-R", "DARPA", 0.951, 0.949, edges(sketches.MidasR)),
        Accuracy("MIDAS-F", "DARPA", 0.987, 0.984, edges(sketches.MidasF)),
        Accuracy("AnoEdge-G", "DARPA", 0.970, 0.971, edges(sketches.AnoEdgeG)),
        Accuracy("AnoEdge-L", "DARPA", 0.964, 0.963, edges(sketches.AnoEdgeL)),
        Accuracy("AnoGraph", windows, 0.835, 0.837, partial(graph_auc, data, sketches.AnoGraph)),
        Accuracy("AnoGraph-K", windows, 0.839, 0.840, partial(graph_auc, data, sketches.AnoGraphK)),
        Accuracy("MStream", "KDD99", 0.91, 0.917, partial(mstream_auc, data)),
        Accuracy("SESS", labelled, 0.969, None, edges(sketches.Sess)),
        Accuracy("SESS-3D", labelled, 0.977, None, edges(sketches.Sess3D)),
        Accuracy("SESS-3D, decay 0.5", labelled, 0.977, None, edges(sketches.Sess3D, decay=0.5), "not the default"),
        Accuracy("MIDAS-R, 2 × 2,719 counters", unbalanced, 0.613, None, benign(sketches.MidasR, buckets=2719)),
        Accuracy("SESS", both, 0.865, None, benign(sketches.Sess)),
        Accuracy("SESS-3D", both, 0.885, None, benign(sketches.Sess3D)),
        Accuracy("SESS", attacks, 0.704, None, one_sided(sketches.Sess)),
        Accuracy("SESS-3D", attacks, 0.703, None, one_sided(sketches.Sess3D)),
        Accuracy("SpotLight", windows, 0.682, None, partial(spotlight_auc, data)),
        Accuracy("SpotLight, semi-supervised", told, 0.831, None, semi),
        Accuracy("SpotLight, semi-supervised +1", told, 0.857, None, partial(semi, learn_below=1)),
    ]


def main() -> int:
    parser = parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many seeds to run (default: 5)")
    parser.add_argument("--only", default="", metavar="TEXT", help="run the methods whose name holds this text")
    args = parser.parse_args()
    rows = [row for row in accuracy_rows(args.data) if args.only.lower() in row.method.lower()]
    if not rows or args.seeds < 1:
        parser.error("there is nothing to run")
    table, missed = [], False
    for row in rows:
        print(f"{row.method} on {row.data}", file=sys.stderr)
        figures = [row.measure(seed) for seed in range(args.seeds)]
        ours, published = statistics.median(figures), (row.thesis, row.authors)
        met = any(ours >= figure - TOLERANCE for figure in published if figure)
        missed |= not met and not row.note
        shown = [f"{figure:.3f}" if figure else "" for figure in (*published, ours)]
        outcome = f"short: {row.note}" if row.note and not met else verdict(met)
        table.append([row.method, row.data, *shown, f"{min(figures):.3f} to {max(figures):.3f}", outcome])
    print_table(["method", "data", "thesis", "authors' code", "ours", "over the seeds", "within .01"], table)
    if not args.only:
        from benchmarks.memstream import reductions  # Only this needs torch.

        reductions(args.data)
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
