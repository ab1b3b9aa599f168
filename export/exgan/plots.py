"""The report's two pictures: real and generated samples side by side, and the fit of the tail."""

import numpy as np
from matplotlib.colors import PowerNorm

from burstwatch.agent.columns import Column
from burstwatch.export.exgan.tail import TailFit
from burstwatch.export.report import Plot, new_figure
from burstwatch.models.exgan import ExGan, extremeness

_COLUMNS = 6


def samples_plot(model: ExGan, grids: Column) -> Plot:
    """Real grids from along the tail, generated ones of the same levels, and generated ones beyond the data."""
    levels = extremeness(grids, model.measure)
    ranks = np.geomspace(model.max_tau * len(grids), 2, _COLUMNS).astype(np.intp)
    real = grids[np.argsort(-levels)[ranks]]
    rare = min(1 / (10 * len(grids)), model.max_tau)
    rows = {
        "real": real,
        "generated,\nsame level": model.sample_at(extremeness(real, model.measure)),
        f"generated,\nτ = {rare:.1g}": model.sample(_COLUMNS, rare, seed=1),
    }
    figure = new_figure(8, 4.6)
    colours = PowerNorm(0.4, float(real.min()), float(real.max()))
    for line, (name, stack) in zip(figure.subplots(len(rows), _COLUMNS), rows.items(), strict=True):
        line[0].set_ylabel(name)
        for axes, grid, level in zip(line, stack, extremeness(stack, model.measure), strict=True):
            axes.imshow(grid, norm=colours, cmap="magma", aspect="auto", interpolation="nearest")
            axes.set(xticks=[], yticks=[])
            axes.set_title(f"{level:,.0f}" if abs(level) >= 100 else f"{level:.3g}", fontsize=9)
    caption = (
        f"Real and generated samples on one colour scale, each under its {model.measure}. "
        "The generated ones should show the real ones' patterns, and differ from each other."
    )
    return Plot(figure, caption)


def tail_plot(fit: TailFit, count: int) -> Plot:
    """The level at each probability, as measured among `count` grids and as fitted."""
    figure = new_figure()
    axes = figure.subplots()
    taus = np.geomspace(fit.tail.share, 0.01 / count, 100)
    axes.plot(np.arange(1, len(fit.levels) + 1) / (count + 1), fit.levels, ".", label="real")
    axes.plot(taus, fit.tail.level(taus), label="fitted")
    axes.axvspan(1 / (count + 1), taus[-1], color="0.93", label="extrapolated")
    axes.set(xscale="log", xlim=(taus[0], taus[-1]), xlabel="τ, the probability of a more extreme one", ylabel="level")
    if 0 < 100 * fit.tail.threshold < fit.tail.level(taus[-1]):  # The dots would lie flat on the floor.
        axes.set_yscale("log")
    axes.legend()
    return Plot(figure, "The generalized Pareto tail. The rare levels can be trusted only if the dots follow the line.")
