"""Fits the generalized Pareto tail, and says plainly when it does not fit."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import genpareto

from burstwatch.agent.columns import Column
from burstwatch.models.exgan import HEAVY_SHAPE, Tail

# A fit is doubted when data as far from it would arise by chance less often than this.
DOUBT = 0.01

_FEWEST_LEVELS = 4  # The threshold, and more than one for each parameter.
_BOOTSTRAPS = 500
# Where the likelihood is searched, as log(1 + shape / scale * the largest excess).
_SEARCH = np.linspace(-12, 16, 560)
# The fit is tested on at most so many levels. With more, the test is slow, and finds flaws too small to matter.
_MOST_TESTED = 500


@dataclass(frozen=True, eq=False)
class TailFit:
    """A tail, the levels that it was fitted to in falling order, and the chance of a worse fit if it were right."""

    tail: Tail
    levels: Column
    p_value: float

    def warnings(self) -> list[str]:
        """Why the rare levels should not be trusted, if so."""
        tail, top = self.tail, self.levels[0]
        found = []
        if self.p_value < DOUBT:
            found.append(
                f"the tail does not fit (Kolmogorov-Smirnov, p = {self.p_value:.3f}): the busiest windows do not "
                "follow a generalized Pareto distribution, so take the rare levels as rough"
            )
        if genpareto.sf(top, tail.shape, tail.threshold, tail.scale) * len(self.levels) < DOUBT:
            found.append(
                f"the tail does not fit the most extreme window ({top:,.6g}; the next is {self.levels[1]:,.6g}): "
                "if that was an attack, leave it out, and if not, the rare levels are too low"
            )
        if tail.shape >= HEAVY_SHAPE:
            found.append(
                f"the tail is very heavy (shape {tail.shape:.2f}): levels beyond the data are likely far too high, "
                "and a longer recording would settle them"
            )
        return found


def fit_tail(levels: Column, share: float) -> TailFit:
    """Fit the most extreme `share` of `levels`. Raises ValueError if these hardly differ."""
    ordered = np.sort(levels)[::-1]
    count = min(int(share * len(ordered)), len(ordered) - 1)
    top, distinct = ordered[:count], np.unique(ordered[: count + 1])
    if len(distinct) < _FEWEST_LEVELS:
        raise ValueError(f"the {count} most extreme windows are nearly all alike, so there is no tail to fit")
    # Counts tie, which no continuous distribution does. Spread each level over the smallest step between two. A few
    # counts are fractions, since a flow's attempts are spread over its time, and those must not shrink the step.
    whole = 2 * np.isclose(top, top.round(), rtol=0, atol=1e-3).sum() > count
    step = max(np.diff(distinct).min(), float(whole))
    rng = np.random.default_rng(0)
    spread = np.sort(ordered + step * (rng.random(len(ordered)) - 0.5))[::-1]
    threshold = float(spread[count])
    excess = spread[:count] - threshold
    tested = rng.permutation(excess)[:_MOST_TESTED]
    (shape, scale), distance = _most_likely(excess), _distance(tested)
    as_bad = sum(
        _distance(genpareto.ppf(rng.random(len(tested)), shape, 0, scale)) >= distance for _ in range(_BOOTSTRAPS)
    )
    return TailFit(Tail(threshold, scale, shape, share), top, (as_bad + 1) / (_BOOTSTRAPS + 1))


def _most_likely(excess: Column) -> tuple[float, float]:
    """Shape and scale. Given their ratio, the best shape has a closed form (Grimshaw, 1993): search the ratio."""
    ratios = np.expm1(_SEARCH) / excess.max()
    shapes = np.log1p(ratios[:, None] * excess).mean(axis=1)
    likelihood = -np.log(shapes / ratios) - shapes
    # Below a shape of -1 the likelihood has no maximum.
    best = np.where(shapes >= -1, likelihood, -np.inf).argmax()
    return float(shapes[best]), float(shapes[best] / ratios[best])


def _distance(excess: Column) -> float:
    """The Kolmogorov-Smirnov distance of a sample from its own fit."""
    shape, scale = _most_likely(excess)
    fitted = genpareto.cdf(np.sort(excess), shape, 0, scale)
    return float(np.abs(fitted - (np.arange(len(excess)) + 0.5) / len(excess)).max())
