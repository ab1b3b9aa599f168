"""The thesis's two-state model of feedback: why SESS wants labels of both kinds.

A stream switches at random between normal and anomalous. A predictor sees only the few steps that get a label.
Imitate runs a chain of its own, which each label resets. Opt says "anomalous" for L steps after such a label, and
"normal" otherwise. Each cell is our share of right predictions, with the thesis's in brackets. It needs no data.

The exit status is 1 if a cell is more than .01 from the thesis's, unless the model's exact figure sides with ours.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import print_table, verdict

STEPS, RUNS, TOLERANCE = 1_000_000, 10, 0.01

States = NDArray[np.bool_]  # for each step, whether it is anomalous
Steps = NDArray[np.int64]


def hold(steps: Steps, states: States, length: int) -> States:
    """The state at each step, if it starts normal and is set at some steps. Of two at one step, the later wins."""
    order = steps.argsort(kind="stable")
    spans = np.diff(steps[order].clip(max=length), prepend=0, append=length)
    return np.r_[False, states[order]].repeat(spans.astype(np.intp))


def some_steps(chance: float, length: int, rng: np.random.Generator) -> Steps:
    """Picks each step with the same chance."""
    return np.sort(rng.choice(length, rng.binomial(length, chance), replace=False))


@dataclass(frozen=True)
class Imitate:
    """A chain that turns anomalous with chance p at each step, and normal with chance q. The stream is one too."""

    p: float
    q: float

    def __str__(self) -> str:
        return f"Imitate, q = {np.format_float_positional(self.q)}"

    def predict(self, labelled: Steps, labels: States, length: int, rng: np.random.Generator) -> States:
        # Setting a state that the chain is already in changes nothing, so the draws need not know its state.
        drawn = some_steps(self.p + self.q, length, rng)
        anomalous = rng.random(len(drawn)) < self.p / (self.p + self.q)
        return hold(np.r_[labelled + 1, drawn], np.r_[labels, anomalous], length)


@dataclass(frozen=True)
class Opt:
    wait: int  # L

    def __str__(self) -> str:
        return f"Opt, L = {self.wait}"

    def predict(self, labelled: Steps, labels: States, length: int, rng: np.random.Generator) -> States:
        expiring = labelled[np.diff(labelled, append=length) > self.wait]
        return hold(np.r_[labelled, expiring + self.wait] + 1, np.r_[labels, np.zeros(len(expiring), bool)], length)


@dataclass(frozen=True)
class Row:
    """The thesis's figures for one predictor, in thousandths, at each share of labelled steps."""

    predictor: Imitate | Opt
    one_sided: list[int]
    two_sided: list[int]
    stream: Imitate = Imitate(0.001, 0.02)


def accuracy(row: Row, share: float, two_sided: bool) -> float:
    """The share of right predictions. A step's label arrives after its prediction."""
    right = 0
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        truth = row.stream.predict(np.zeros(0, np.int64), np.zeros(0, bool), STEPS, rng)
        labelled = some_steps(share, STEPS, rng)
        if not two_sided:
            labelled = labelled[truth[labelled]]
        right += np.count_nonzero(row.predictor.predict(labelled, truth[labelled], STEPS, rng) == truth)
    return right / (RUNS * STEPS)


def exact_one_sided(row: Row, share: float) -> float | None:
    """Opt's accuracy on an endless stream. It says "normal" exactly when none of the last L steps got a label."""
    if not isinstance(row.predictor, Opt):
        return None
    p, q = row.stream.p, row.stream.q
    usual, unlabelled_step = np.array([q, p]) / (p + q), np.array([[1], [1 - share]]) * [[1 - p, p], [q, 1 - q]]
    said_normal = usual @ np.linalg.matrix_power(unlabelled_step, row.predictor.wait)
    return float(said_normal[0] + usual[1] - said_normal[1])


SHARES = [0, 0.001, 0.002, 0.003, 0.004, 0.005, 0.01, 0.02]
BY_SHARE = [
    Row(Opt(10), [951, 952, 952, 952, 953, 953, 955, 958], [951, 952, 952, 952, 953, 953, 955, 959]),
    Row(Opt(20), [951, 952, 952, 953, 954, 954, 957, 961], [951, 952, 952, 953, 954, 954, 957, 962]),
    Row(Opt(30), [951, 952, 952, 953, 954, 954, 957, 962], [951, 952, 952, 953, 954, 955, 958, 963]),
    Row(Opt(40), [951, 952, 952, 953, 954, 955, 957, 960], [951, 952, 952, 953, 954, 955, 958, 963]),
    Row(Opt(50), [951, 952, 952, 953, 954, 954, 956, 958], [951, 952, 952, 953, 954, 954, 957, 962]),
    Row(Opt(60), [951, 952, 952, 952, 953, 953, 955, 955], [951, 952, 952, 953, 954, 954, 957, 961]),
    Row(Opt(70), [951, 951, 951, 952, 953, 953, 953, 951], [951, 951, 951, 952, 953, 953, 956, 960]),
    Row(Opt(100), [951, 951, 951, 949, 950, 949, 946, 940], [951, 951, 951, 950, 951, 951, 952, 956]),
    Row(Opt(150), [951, 949, 949, 944, 944, 942, 933, 919], [951, 949, 949, 946, 946, 946, 946, 952]),
    Row(Opt(200), [951, 947, 947, 940, 938, 934, 920, 899], [951, 947, 947, 943, 943, 942, 942, 951]),
    Row(Imitate(0.001, 0.01), [870, 869, 867, 865, 868, 866, 861, 855], [871, 874, 880, 886, 890, 894, 910, 928]),
    Row(Imitate(0.001, 0.02), [908, 907, 908, 908, 909, 908, 909, 909], [908, 911, 912, 914, 917, 918, 925, 937]),
    Row(Imitate(0.001, 0.03), [922, 922, 923, 923, 923, 923, 925, 927], [922, 923, 925, 926, 927, 928, 933, 942]),
    Row(Imitate(0.001, 0.04), [929, 930, 930, 930, 931, 931, 933, 935], [929, 930, 931, 932, 933, 934, 937, 945]),
    Row(Imitate(0.001, 0.05), [934, 934, 934, 935, 935, 935, 937, 939], [934, 935, 935, 935, 936, 937, 940, 946]),
    Row(Imitate(0.001, 0.1), [942, 942, 943, 943, 943, 944, 945, 948], [942, 943, 943, 943, 944, 944, 946, 949]),
]
# At the largest share only: predictors that are ever more wrong about the stream, then a stream that is half anomalous.
BALANCED = Imitate(0.02, 0.02)
AT_LARGEST_SHARE = [
    Row(Imitate(0.001, 0.02), [911], [939]),
    Row(Imitate(0.001, 0.002), [581], [917]),
    Row(Imitate(0.001, 0.0002), [157], [913]),
    Row(Imitate(0.001, 0.00002), [60], [912]),
    Row(Opt(50), [959], [963]),
    Row(Opt(500), [777], [953]),
    Row(Opt(5000), [111], [953]),
    Row(Opt(50_000), [48], [953]),
    Row(BALANCED, [545], [598], BALANCED),
    Row(Opt(50), [630], [651], BALANCED),
]


def main() -> int:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    close, far, explained = [], [], []

    def cells(row: Row, two_sided: bool) -> Iterator[str]:
        published = np.array(row.two_sided if two_sided else row.one_sided) / 1000
        for share, thesis in zip(SHARES[-len(published) :], published, strict=True):
            ours = accuracy(row, share, two_sided)
            yield f"{ours:.3f} ({thesis:.3f})"
            if abs(ours - thesis) <= TOLERANCE:
                close.append(abs(ours - thesis))
                continue
            exact = None if two_sided else exact_one_sided(row, share)
            explained.append(exact is not None and abs(ours - exact) <= TOLERANCE < abs(thesis - exact))
            known = "" if exact is None else f", exactly {exact:.3f}"
            far.append(f"{row.predictor}, {share:.1%} labels: ours {ours:.3f}, the thesis's {thesis:.3f}{known}")

    for title, two_sided in ("one-sided", False), ("two-sided", True):
        header = [title, *(f"{share:.1%} labels" for share in SHARES)]
        print_table(header, ([row.predictor, *cells(row, two_sided)] for row in BY_SHARE))
    print_table(
        [f"{SHARES[-1]:.0%} labels", "stream's p", "one-sided", "two-sided"],
        ([row.predictor, row.stream.p, *cells(row, False), *cells(row, True)] for row in AT_LARGEST_SHARE),
    )
    print(f"{len(close)} of {len(close) + len(far)} cells are within {max(close):.3f} of the thesis's.", *far, sep="\n")
    print(verdict(all(explained)))
    return int(not all(explained))


if __name__ == "__main__":
    raise SystemExit(main())
