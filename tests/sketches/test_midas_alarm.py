import numpy as np
import pytest

from burstwatch.sketches import MidasAlarm


def steady_traffic(pairs, rate, ticks, seed=0):
    """Independent Poisson arrivals on each pair, in random order within a tick."""
    rng = np.random.default_rng(seed)
    tick = np.arange(ticks).repeat(rng.poisson(pairs * rate, ticks).astype(np.intp))
    pair = rng.integers(pairs, size=len(tick))
    return pair, pair + 1, tick


@pytest.mark.parametrize("bound", [0.1, 0.01, 0.001])
@pytest.mark.parametrize(("pairs", "rate"), [(1, 200), (5, 50), (50, 5), (500, 2)])
def test_steady_traffic_is_flagged_less_often_than_the_bound(bound, pairs, rate):
    flagged = MidasAlarm(false_positive_rate=bound).flag(*steady_traffic(pairs, rate, ticks=150))
    assert flagged.mean() < bound


def test_a_burst_among_steady_traffic_is_flagged_and_its_neighbours_are_not():
    alarm = MidasAlarm()
    alarm.flag(*steady_traffic(pairs=50, rate=10, ticks=100))
    pairs = np.arange(50)
    flagged = alarm.flag(pairs, pairs + 1, tick=100, weight=np.where(pairs == 7, 30, 10))
    assert np.flatnonzero(flagged).tolist() == [7]


def test_the_sketch_and_the_threshold_follow_from_the_rate():
    alarm = MidasAlarm(false_positive_rate=0.01)
    assert alarm.rows == 6
    assert alarm.threshold == pytest.approx(7.879, abs=0.001)
