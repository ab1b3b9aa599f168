"""The plots in the reports on MemStream and on MStream's reductions."""

from collections.abc import Mapping, Sequence

import numpy as np

from burstwatch.export.report import Plot, new_figure
from burstwatch.models.memstream import Options
from burstwatch.models.operators import Tensor

_COLOURS = {"normal": "tab:blue", "anomalous": "tab:red"}
_MOST_POINTS = 2000


def loss_plots(losses: Sequence[float]) -> list[Plot]:
    """The loss, for an encoder that had one."""
    if not losses:
        return []
    figure = new_figure()
    axes = figure.subplots()
    axes.plot(np.arange(1, len(losses) + 1), np.maximum(losses, 1e-12))
    axes.set(xlabel="epoch", ylabel="loss", yscale="log")
    return [Plot(figure, "The encoder's loss. It should fall, and then level off.")]


def score_plot(scores: Mapping[str, Tensor], options: Options) -> Plot:
    """How many held-out rows lie above each score."""
    figure = new_figure()
    axes = figure.subplots()
    for kind, values in scores.items():
        if len(values):
            steps, shares = np.sort(np.append(values, 0)), np.linspace(100, 0, len(values) + 1)
            axes.step(steps, shares, where="post", color=_COLOURS[kind], label=f"{kind} ({len(values):,})")
    axes.axvline(options.beta, color="tab:green", linestyle=":", label="β")
    axes.axvline(options.alarm, color="black", linestyle="--", label="alarm level")
    axes.set_xscale("symlog", linthresh=options.beta or options.alarm or 1)
    axes.set(xlabel="score", ylabel="% that score higher", xlim=(0, None), ylim=(-2, 102))
    axes.legend()
    return Plot(
        figure, "Data that the memory did not hold. Left of β a record is learnt; right of the alarm level it is odd."
    )


def code_plot(codes: Tensor, anomalous: Tensor) -> Plot:
    """Rows by their first two reduced columns."""
    figure = new_figure(height=4)
    axes = figure.subplots()
    for kind, rows in (("normal", codes[~anomalous][:_MOST_POINTS]), ("anomalous", codes[anomalous][:_MOST_POINTS])):
        if len(rows):
            axes.scatter(rows[:, 0], rows[:, :2][:, -1], s=6, alpha=0.5, color=_COLOURS[kind], label=kind)
    axes.set(xlabel="first reduced column", ylabel="second reduced column")
    axes.legend()
    return Plot(figure, "Rows after the reduction. Those that lie together share MStream's buckets.")
