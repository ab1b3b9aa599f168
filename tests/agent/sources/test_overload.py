import numpy as np
import pytest

from burstwatch.agent.flows import Flows
from burstwatch.agent.sources import overload
from burstwatch.agent.sources.overload import MAX_BATCH, Overload


def test_a_batch_that_fits_is_left_alone():
    flows, guard = Flows.of(np.zeros(MAX_BATCH)), Overload("packets")
    assert guard.fit(flows) is flows
    assert (guard.health().sampling, guard.health().problems) == (1, ())


@pytest.mark.parametrize(("rows", "scale"), [(300_000, 1), (30_000, 1.3), (30_000, 7), (100_000, 2.5)])
def test_a_sample_is_bounded_and_its_scaled_count_is_true(rows, scale):
    kept = Overload("packets").fit(Flows.of(np.zeros(rows), sampling=10), scale)
    assert len(kept) < 1.05 * MAX_BATCH
    assert int(kept.sampling.sum()) == pytest.approx(10 * rows * scale, rel=0.04)


def test_the_log_says_when_sampling_starts_and_when_it_ends(caplog, monkeypatch):
    caplog.set_level("INFO", "burstwatch")
    monkeypatch.setattr(overload, "CALM_SECONDS", -1)
    guard, flows = Overload("packets"), Flows.of(np.zeros(10))
    for scale in (2, 3, 1, 1):
        guard.fit(flows, scale)
    assert caplog.messages == [
        "more packets than can be read: sampling 1 in 2, and scaling the counts",
        "no longer sampling",
    ]
    assert guard.health().problems == ()
