"""The MIDAS family and SESS: their rows of the accuracy table."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import Accuracy, Darpa, auc, load_darpa
from burstwatch.sketches import Midas, MidasF, MidasR, Sess, Sess3D

LABELLED_SHARE = 0.0001


def scores_with_feedback(
    detector: Sess | Sess3D, darpa: Darpa, labels: NDArray[np.bool_], seed: int, one_sided: bool = False
) -> NDArray[np.float64]:
    """Score the stream. Some random edges get their label just after their score; if `one_sided`, only attacks do."""
    chosen = np.sort(np.random.default_rng(seed).choice(len(labels), round(LABELLED_SHARE * len(labels)), False))
    if one_sided:
        chosen = chosen[labels[chosen]]
    *labelled, rest = zip(*(np.split(column, chosen + 1) for column in (darpa.src, darpa.dst, darpa.tick)), strict=True)
    scores = []
    for edges, at in zip(labelled, chosen, strict=True):
        scores.append(detector.observe(*edges))
        detector.feedback(darpa.src[at], darpa.dst[at], labels[at])
    return np.concatenate([*scores, detector.observe(*rest)])


def accuracy_rows(data: Path) -> list[Accuracy]:
    def measure(kind: type, seed: int, unbalanced: bool = False, one_sided: bool = False, **parameters: float) -> float:
        darpa, detector = load_darpa(data), kind(seed=seed, **parameters)
        labels = darpa.label & ~darpa.neptune if unbalanced else darpa.label
        if isinstance(detector, Sess | Sess3D):
            return auc(labels, scores_with_feedback(detector, darpa, labels, seed, one_sided))
        return auc(labels, detector.observe(darpa.src, darpa.dst, darpa.tick))

    benign = partial(measure, unbalanced=True)
    labelled, unbalanced = f"DARPA, {LABELLED_SHARE:.2%} feedback", "DARPA, neptune benign"
    two_sided, one_sided = f"{unbalanced}, {LABELLED_SHARE:.2%} feedback", f"{unbalanced}, attack labels only"
    return [
        Accuracy("MIDAS", "DARPA", 0.904, 0.905, partial(measure, Midas), "the authors' hashes collide more"),
        Accuracy("MIDAS, 1 × 512 counters", "DARPA", 0.904, 0.905, partial(measure, Midas, rows=1, buckets=512)),
        Accuracy("MIDAS-R", "DARPA", 0.951, 0.949, partial(measure, MidasR)),
        Accuracy("MIDAS-F", "DARPA", 0.987, 0.984, partial(measure, MidasF)),
        Accuracy("SESS", labelled, 0.969, None, partial(measure, Sess)),
        Accuracy("SESS-3D", labelled, 0.977, None, partial(measure, Sess3D)),
        Accuracy("MIDAS-R, 2 × 2,719 counters", unbalanced, 0.613, None, partial(benign, MidasR, buckets=2719)),
        Accuracy("SESS", two_sided, 0.865, None, partial(benign, Sess)),
        Accuracy("SESS, decay 0.9", two_sided, 0.865, None, partial(benign, Sess, decay=0.9)),
        Accuracy("SESS-3D", two_sided, 0.885, None, partial(benign, Sess3D)),
        Accuracy("SESS", one_sided, 0.704, None, partial(benign, Sess, one_sided=True)),
        Accuracy("SESS-3D", one_sided, 0.703, None, partial(benign, Sess3D, one_sided=True)),
    ]
