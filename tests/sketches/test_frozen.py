"""States that were saved at each version must keep working. That pins the hash functions too."""

import inspect
from pathlib import Path

import numpy as np
import pytest

from burstwatch.sketches.state import STATE_VERSION
from tests.sketches.bursty import assert_same_scores
from tests.sketches.subjects import ALL

FROZEN = Path(__file__).with_name("frozen")
SMALL = {
    "buckets": 6,
    "dimensions": 4,
    "source_share": 0.5,
    "destination_share": 0.5,
    "trees": 3,
    "sample": 4,
    "seed": 7,
}


def play(subject, detector, laps):
    """A stream without random numbers, which could change with numpy."""
    edges = [np.arange(25 * lap, 25 * lap + 25) for lap in laps]
    return np.concatenate([subject.feed(detector, at**2 % 23, at**3 % 17, at // 10) for at in edges])


def as_frozen(subject):
    """The detector whose `save` wrote the subject's file."""
    detector = subject(**{name: SMALL[name] for name in SMALL.keys() & inspect.signature(subject.kind).parameters})
    play(subject, detector, range(6))
    return detector


@pytest.mark.parametrize("version", range(1, STATE_VERSION + 1))
@pytest.mark.parametrize("subject", ALL, ids=str)
def test_a_frozen_state_carries_on_like_a_detector_that_never_stopped(subject, version):
    thawed = subject.kind.load(FROZEN / f"v{version}" / f"{subject}.npz")
    assert_same_scores(play(subject, thawed, range(6, 9)), play(subject, as_frozen(subject), range(6, 9)))
