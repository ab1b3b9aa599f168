import numpy as np
import pytest

from burstwatch.agent.addresses import pack, unpack
from burstwatch.agent.drill import windows as module
from burstwatch.agent.drill.mix import ANSWERED, AS_TCP, UNANSWERED, MixMeter, bucket_of
from burstwatch.agent.drill.windows import Windows
from burstwatch.agent.simulate.floods import flood
from tests.agent.drill.sites import SAMPLES, SERVER, START, record, visitors

COLUMN = int(bucket_of(pack([SERVER]))[0])


def test_a_window_holds_its_attempts_in_the_column_of_their_target():
    grids = record([visitors(20, START, START + 30), visitors(60, START + 30, START + 40)], end=START + 39.7).grids()

    assert grids.sum(axis=(1, 2)) == pytest.approx([200, 200, 200, 600], rel=0.2)
    assert grids[:, :, COLUMN].sum() == grids.sum()


def test_the_mix_knows_the_server_its_port_and_how_often_it_answers():
    mix = record([visitors(30, START, START + 60), visitors(10, START, START + 60, answered=False)]).mix

    assert str(unpack(mix.targets[COLUMN, 0])) == SERVER and mix.ports[COLUMN * 3 + AS_TCP, 0, 0] == 443
    assert mix.attempts.sum(axis=(0, 1))[AS_TCP, [UNANSWERED, ANSWERED]] == pytest.approx([600, 1800], rel=0.15)


def test_mixes_add_up():
    mix = record([visitors(10, START, START + 20)]).mix

    both = MixMeter([mix, mix]).mix()

    assert (both.attempts == 2 * mix.attempts).all() and (both.target_attempts == 2 * mix.target_attempts).all()


@pytest.mark.parametrize("batch", [500, 10**9])
def test_a_flood_is_left_out_of_the_windows_and_of_the_mix(batch):
    attack = flood(np.random.default_rng(0), "syn", SERVER, 1000, START + 143, START + 156)

    windows = record([visitors(5, START, START + 300), attack], end=START + 299, batch=batch)

    assert (windows.count, windows.left_out) == (28, 2)
    assert windows.grids().sum(axis=(1, 2)).max() < 100 and windows.mix.attempts.sum() < 1700


def test_a_short_silence_is_empty_windows_and_a_long_one_is_none():
    starts = (START, START + 60, START + 86_000)

    grids = record([visitors(10, start + 1, start + 8) for start in starts]).grids()

    assert grids.any(axis=(1, 2)).tolist() == [True, False, False, False, False, False, True, True]


def test_a_full_recorder_says_so_and_stops_growing(monkeypatch, caplog):
    monkeypatch.setattr(module, "MAX_FILLED_CELLS", 200)

    windows = record([visitors(10, START, START + 900)], batch=500)

    assert windows.count < 20 and caplog.text.count("are full") == 1


def frozen():
    with np.load(SAMPLES / "windows-v1.npz") as file:
        return dict(file)


def test_the_first_format_still_opens_and_its_buckets_are_todays():
    windows = Windows.from_arrays(frozen())

    assert (windows.seconds, windows.count) == (10, 3)
    assert windows.grids()[:, :, COLUMN].sum() == windows.mix.attempts.sum() > 0


@pytest.mark.parametrize(
    ("name", "array", "said"),
    [
        ("header", np.array([2, 10, 3, 0]), "version 2"),
        ("header", np.array([1, 10, 1, 0]), "malformed"),
        ("header", np.array([1, 10, 10**9, 0]), "malformed"),
        ("header", np.array([1, 0, 3, 0]), "malformed"),
        ("header", np.array([1, np.inf, 3, 0]), "malformed"),
        ("attempts", np.zeros(3), "'attempts' is malformed"),
    ],
)
def test_newer_or_damaged_windows_are_refused(name, array, said):
    with pytest.raises(ValueError, match=said):
        Windows.from_arrays(frozen() | {f"window_{name}": array})
