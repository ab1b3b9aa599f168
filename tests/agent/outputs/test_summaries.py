import tracemalloc

import numpy as np

from burstwatch.agent.addresses import from_ipv4, pack
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.outputs.summaries import Summarizer
from burstwatch.agent.simulate.scenarios import scenario
from burstwatch.agent.watch import Watch
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.summary import encode_summary
from tests.agent.events import TARGET, THEN, syns

FLEET = 42


def summarize(batches, *, install=0, **options):
    sent = []
    watch = Watch(Pipeline(seed=install), [Summarizer(sent.append, seed=FLEET, delay=60, **options)], agent="", boot="")
    for flows in batches:
        watch.feed(flows)
    watch.finish()
    return sent


def live():
    summarizer = Summarizer((sent := []).append, seed=FLEET)
    summarizer.on_time(THEN)
    return summarizer, sent


def attempts(ticks, targets, weight=1.0):
    ones = np.ones(len(targets), np.int64)
    return Evidence(ones * ticks, targets, targets, 80 * ones, 6 * ones, weight * ones, 0.0 * ones)


def test_each_window_has_its_totals_and_names_its_target():
    first, second = summarize([syns(THEN + 5, 12)])
    assert [(each.start, each.packets, each.bytes) for each in (first, second)] == [
        (THEN, 2500, 100_000),
        (THEN + 10, 3500, 140_000),
    ]
    (target,) = second.targets
    assert (str(target.address), target.port, target.proto, target.local) == (TARGET, 80, 6, True)
    assert target.unanswered == second.unanswered == second.graph.sum() == 6000 - first.unanswered


def test_the_sketches_of_two_installs_add_up_under_the_fleets_seed():
    (one,), (other,) = summarize([syns(THEN, 5, 30)], install=1), summarize([syns(THEN, 5, 50)], install=2)
    estimates = Buckets(FLEET).estimate(one.by_target + other.by_target, pack([TARGET, "192.0.2.1"]))
    assert estimates.tolist() == [[400, 0], [0, 0]] and one.seed_id == other.seed_id != Buckets(0).seed_id


def test_addresses_can_be_kept_out():
    (summary,) = summarize([syns(THEN, 5)], name_targets=False)
    assert summary.targets == () and summary.unanswered == 2500


def test_a_households_summaries_are_under_a_kilobyte():
    sizes = [len(encode_summary(each)) for each in summarize(scenario("page-load", seed=1).flows())]
    assert len(sizes) >= 3 and max(sizes) < 1000


def test_an_idle_line_sends_a_sign_of_life_but_a_clock_jump_sends_no_years_of_them():
    summarizer, sent = live()
    for now in (THEN + 32, THEN + 10**8, THEN + 10**8 + 12, THEN - 10**8, THEN - 10**8 + 12):
        summarizer.on_time(now)
    assert [each.start - THEN for each in sent[:3]] == [0, 10, 20]
    assert len(sent) < 9 and sent[-1].start == THEN - 10**8


def test_a_minutes_late_records_are_counted_once_and_are_no_burst():
    summarizer, sent = live()
    summarizer.on_time(THEN + 62)
    summarizer.on_evidence(attempts(THEN + np.arange(60), pack([TARGET] * 60), weight=10))
    for now in range(THEN + 63, THEN + 140):
        summarizer.on_time(now)
    assert [each.unanswered for each in sent[6:]] == [100] * 6 + [0]


def test_a_million_targets_neither_grow_memory_nor_hide_the_heaviest():
    summarizer, sent = live()
    random = np.random.default_rng(0)
    tracemalloc.start()
    try:
        for _ in range(50):
            summarizer.on_evidence(attempts(THEN, from_ipv4(random.integers(1 << 24, 1 << 27, 20_000))))
            summarizer.on_evidence(attempts(THEN, pack([TARGET]), weight=20))
        assert tracemalloc.get_traced_memory()[1] < 15_000_000
    finally:
        tracemalloc.stop()
    summarizer.on_time(THEN + 12)
    assert (str(sent[0].targets[0].address), sent[0].targets[0].unanswered) == (TARGET, 1000)
    assert sent[0].unanswered == 1_001_000
