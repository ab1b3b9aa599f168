import functools
import gc

import pytest

from burstwatch.agent.detect.levels import Levels
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.drill import findings, profile
from burstwatch.agent.drill.findings import FLOODS, drill
from burstwatch.agent.drill.profile import model_profile, simulated_profile
from burstwatch.agent.drill.rehearsal import FLOOD_SECONDS, Rehearsal
from burstwatch.agent.drill.report import as_text
from burstwatch.agent.service.learnt import Learnt
from burstwatch.agent.simulate.floods import VECTORS
from burstwatch.agent.simulate.traffic import play_flows
from burstwatch.config.detect import DetectSettings
from burstwatch.config.schema import parse_network
from tests.agent.drill.sites import SERVER, START, exact_model, record, visitors

FLOOR = Levels().floor
DEFAULTS = DetectSettings()


@functools.cache
def recording(answered):
    return record([visitors(10, START, START + 60, answered=answered)], end=START + 59)


def rehearsal(rates, *, answered=True, settings=DEFAULTS, learnt=None):
    site = model_profile(exact_model(recording(answered), *rates), settings, seed=0)
    return Rehearsal(site, settings, learnt, seed=0)


@pytest.fixture
def only_syn(monkeypatch):
    monkeypatch.setattr(findings, "FLOODS", ("syn",))


def test_every_kind_of_flood_is_caught_from_about_the_detectors_floor():
    tried = rehearsal((12, 15, 20))

    catches = {vector: tried.smallest(tried.profile.levels[0], vector, "normal") for vector in FLOODS}

    assert len({VECTORS[vector].kind for vector in FLOODS}) == 6 and tried.profile.target == SERVER
    for catch in catches.values():
        assert FLOOR / 2 < catch.size <= 3 * FLOOR and 0 < catch.seconds < FLOOD_SECONDS + 2


@pytest.mark.parametrize(
    ("rates", "recommended", "why"),
    [
        ((0.02, 0.03, 0.04), "high", "quiet even at"),
        ((0.1, 0.2, 0.25), "normal", "too little margin"),
        ((0.1, 0.2, 0.72), "normal", "high is not"),
        ((0.1, 0.2, 2), "normal", "once a year"),
        ((2, 2.2, 2.4), "low", "more alarms"),
        ((6, 6, 6), "normal", "feedback"),
    ],
)
def test_the_advice_follows_the_sites_unanswered_attempts(only_syn, rates, recommended, why):
    found = drill(rehearsal([FLOOR * rate for rate in rates], answered=False))

    assert found.recommended == recommended and why in found.why


@pytest.mark.parametrize(("shape", "recommended"), [(0.2, "low"), (0.7, "normal")])
def test_levels_that_are_likely_too_high_do_not_lower_the_sensitivity(only_syn, shape, recommended):
    model = exact_model(recording(False), 10, 2 * FLOOR, 3 * FLOOR, shape)

    assert drill(Rehearsal(model_profile(model, DEFAULTS, 0), DEFAULTS, None, 0)).recommended == recommended


def test_a_window_that_alarms_alone_is_reported_and_credited_with_no_catch(only_syn, monkeypatch):
    tried = rehearsal((10, 20, 2 * FLOOR), answered=False)

    found = drill(tried)

    assert [outcome.alarming("normal") for outcome in found.outcomes] == [0, 0, 3]
    assert [outcome.catches["syn"] is None for outcome in found.outcomes] == [False, False, True]
    assert found.reach["high"].size < found.reach["normal"].size < found.reach["low"].size
    text = as_text(tried.profile, found, "a new one")
    assert "YES, 3 of 3" in text and "Masked" in text and f"once a year: syn_flood on {SERVER}" in text


def test_a_server_that_was_learnt_to_be_busy_raises_no_alarm_and_hides_more():
    pipeline = Pipeline(seed=77)
    for flows in play_flows([visitors(400, START, START + 30)]):
        pipeline.feed(flows)
    fresh, taught = (rehearsal((12, 15, 500), learnt=each) for each in (None, Learnt(77, pipeline.state(), ())))
    day, _, year = fresh.profile.levels

    assert all(fresh.false_alarms(year, "normal")) and not any(taught.false_alarms(year, "normal"))
    assert taught.smallest(day, "connection", "normal").size > 2 * fresh.smallest(day, "connection", "normal").size


def test_a_flood_that_is_never_caught_is_reported_as_missed():
    tried = rehearsal((12, 15, 20), settings=DetectSettings(allow_sources=(parse_network("0.0.0.0/0"),)))

    assert vars(tried.smallest(tried.profile.levels[0], "syn", "normal")) == {"size": 1600, "seconds": None}


def test_an_allowed_host_is_not_chosen_as_the_target():
    settings = DetectSettings(allow_targets=(parse_network(SERVER),))

    assert rehearsal((12, 15, 20), settings=settings).profile.target != SERVER


def test_a_boundless_level_is_played_at_the_limit_and_that_is_said(only_syn, monkeypatch):
    monkeypatch.setattr(profile, "MAX_RATE", 50)
    tried = rehearsal((12, 15, 1e15))

    packets = sum(map(len, play_flows(tried.profile.levels[-1].windows[0](0, 10))))

    assert packets == pytest.approx(3 * 50 * 10, rel=0.2)
    assert "tried only in part" in as_text(tried.profile, drill(tried), "a new one")


def test_spent_copies_of_the_detector_do_not_pile_up():
    def copies():
        return sum(type(each) is Pipeline for each in gc.get_objects())

    profile = simulated_profile(0)
    rehearsal = Rehearsal(profile, DetectSettings(), None, 0)
    gc.collect()
    before = copies()
    gc.disable()
    try:
        rehearsal.smallest(profile.levels[0], "syn", "normal")
        assert copies() - before <= 2  # The last trial's, and the one that checked its state.
    finally:
        gc.enable()


def test_the_levels_of_a_very_heavy_tail_are_said_to_be_too_high():
    windows = record([visitors(5, START, START + 20)])
    light, heavy = (model_profile(exact_model(windows, 5, 9, 20, shape), DetectSettings(), 0) for shape in (0.2, 0.7))

    assert "likely too high" in heavy.about and "likely too high" not in light.about
