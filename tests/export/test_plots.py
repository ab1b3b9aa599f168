import numpy as np

from burstwatch.agent.behaviour.features import NAMES
from burstwatch.agent.behaviour.recording import Recording
from burstwatch.export.hosts import train_on_hosts
from burstwatch.export.memstream import Recipe
from burstwatch.export.plots import habit_plots, score_plot
from burstwatch.models import Options
from tests.agent.behaviour.home import CAMERA, LAPTOP, SAMPLES, SERVER


def test_scores_that_are_all_zero_still_draw_a_line_across_the_plot():
    (axes,) = score_plot({"normal": np.zeros(9)}, Options(beta=0.2, alarm=0.9)).figure.axes
    (left, right), drawn = axes.get_xlim(), axes.lines[0].get_xdata()
    assert left < drawn[0] == 0 and drawn[-1] == right > 0.9


def test_the_report_shows_what_each_host_was_seen_to_do():
    trained = train_on_hosts([Recording.read(SAMPLES / "home.npz")], "home", Recipe("identity"))
    (axes,) = habit_plots(trained.usual)[0].figure.axes
    hosts = [label.get_text() for label in axes.get_yticklabels()]
    shown = dict(zip(hosts, np.reshape([int(text.get_text()) for text in axes.texts], (3, -1)), strict=True))
    assert shown[LAPTOP][NAMES.index("connections")] >= 30 > shown[CAMERA][NAMES.index("connections")]
    assert shown[SERVER][NAMES.index("served")] >= 10 > shown[LAPTOP][NAMES.index("served")]
