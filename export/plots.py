"""The plots in the reports on MemStream and on MStream's reductions."""

from collections.abc import Mapping, Sequence

import numpy as np

from burstwatch.agent.behaviour.features import LOWEST_LEVEL, NAMES, STEPS
from burstwatch.export.report import Plot, new_figure
from burstwatch.models.memstream import Options
from burstwatch.models.operators import Tensor

_COLOURS = {"normal": "tab:blue", "anomalous": "tab:red"}
_MOST_POINTS, _MOST_HOSTS = 2000, 24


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
    end = 1.5 * np.concatenate([*scores.values(), [options.beta, options.alarm]]).max() or 1
    linear = min(filter(None, (options.beta, options.alarm, end)))
    for kind, values in scores.items():
        if len(values):
            # From edge to edge: a quiet host scores 0 throughout, which would otherwise hide behind the axis.
            steps, shares = [0, *np.sort(values), end], [*np.linspace(100, 0, len(values) + 1), 0]
            axes.step(steps, shares, where="post", color=_COLOURS[kind], label=f"{kind} ({len(values):,})")
    axes.axvline(options.beta, color="tab:green", linestyle=":", label="β")
    axes.axvline(options.alarm, color="black", linestyle="--", label="alarm level")
    axes.set_xscale("symlog", linthresh=linear)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="score", ylabel="% that score higher", xlim=(-linear / 20, end), ylim=(-4, 104))
    axes.legend()
    return Plot(
        figure, "Data that the memory did not hold. Left of β a record is learnt; right of the alarm level it is odd."
    )


def habit_plots(usual: Mapping[str, Tensor]) -> list[Plot]:
    """The most of each feature that the first few hosts have kept up, for a model of hosts."""
    if not usual:
        return []
    hosts, values = list(usual)[:_MOST_HOSTS], np.array(list(usual.values())[:_MOST_HOSTS])
    figure = new_figure(height=1 + 0.3 * len(hosts))
    axes = figure.subplots()
    steps = (np.log2(1 + values) - LOWEST_LEVEL) / STEPS
    axes.imshow(steps, cmap="Oranges", vmin=0, vmax=2 * max(steps.max(), 1), aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        axes.text(column, row, f"{value:,.0f}", ha="center", va="center", fontsize=9)
    axes.set_xticks(range(len(NAMES)), NAMES, fontsize=8)
    axes.set_yticks(range(len(hosts)), hosts, fontsize=8)
    axes.xaxis.tick_top()
    caption = (
        "What now counts as usual for the busiest hosts: counts a minute, and the upload in kbit/s. Any host may do "
        "what is left pale. A host that was already misbehaving shows here, and will not be flagged for it."
    )
    return [Plot(figure, caption)]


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
