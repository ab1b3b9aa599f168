from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.verdicts import detect
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import Flows
from burstwatch.agent.simulate import views
from burstwatch.agent.simulate.scenarios import scenario
from tests.agent.detect.traffic import T0, VICTIM, closed, connections, everyday, merged, packets, steady

PACKETS = Flows.join(list(scenario("two-victims").flows()))
STREAMS = {
    "packets": PACKETS,
    "records": Flows.join(list(views.flow_records([PACKETS], active=10))),
    "a flood that fills whole blocks": merged(everyday(0, 8), packets(steady(50_000, 2, 3))),
}
WHOLE = {name: detect([flows]) for name, flows in STREAMS.items()}


@pytest.mark.parametrize("name", STREAMS)
@settings(max_examples=5)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=60))
def test_any_split_into_batches_gives_the_same_events(name, shares):
    flows = STREAMS[name]
    cuts = [0, *sorted(int(share * len(flows)) for share in shares), len(flows)]
    assert WHOLE[name]
    assert detect(flows[low:high] for low, high in pairwise(cuts)) == WHOLE[name]


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(0, 40))
def test_arbitrary_records_give_well_formed_events(seed, count):
    rng = np.random.default_rng(seed)

    def draw(*choices):
        return rng.choice(np.array(choices), count)

    flows = Flows.of(
        time=T0 + draw(0, 0.5, 1, 2, 3, 400, -400, 1e9),
        duration=draw(0, 0, 1e-9, 2, 1e9),
        src=rng.integers(3, size=(count, 2)),
        dst=rng.integers(2, size=(count, 2)),
        proto=draw(1, 6, 17, 58, 255),
        sampling=draw(1, 1, 100, 2**32 - 1),
        **{name: draw(0, 53, 443, 65_535) for name in ("sport", "dport")},
        **{name: rng.integers(32, size=count) for name in ("flags", "reply_flags", "traits")},
        **{name: draw(0, 1, 5000, 2**40) for name in ("packets", "bytes", "reply_packets", "reply_bytes")},
    )
    events = detect([flows])
    assert sorted(event.id for event in events if event.event == "open") == sorted(event.id for event in closed(events))
    assert all("NaN" not in event.to_json() and "Infinity" not in event.to_json() for event in events)


def test_on_a_live_source_time_alone_opens_and_closes_an_incident():
    pipeline = Pipeline()
    assert pipeline.feed(packets(steady(5000, 0.1, 0.5))) == []
    assert [event.event for event in pipeline.advance(T0 + 2)] == ["open"]
    assert [incident.target for incident in pipeline.open_incidents()] == [VICTIM]
    assert [event.event for event in pipeline.advance(T0 + 60)] == ["close"]


def test_evidence_counts_each_attempt_once():
    pipeline, seen = Pipeline(), []
    pipeline.on_evidence = seen.append
    pipeline.feed(merged(connections(steady(10, 0, 10)), packets(steady(20, 0, 10))))
    pipeline.finish()
    assert sum(each.unanswered.sum() for each in seen) == pytest.approx(200, abs=5)
    assert sum(each.answered.sum() for each in seen) == 100


def restarted(pipeline):
    fresh = Pipeline()
    fresh.restore(pipeline.state())
    return fresh


def test_an_open_incident_survives_a_restart():
    pipeline = Pipeline()
    (opened,) = pipeline.feed(packets(steady(500, 0, 5)))
    pipeline = restarted(pipeline)
    events = pipeline.feed(packets(steady(500, 8, 5))) + pipeline.finish()
    assert {(event.id, event.start) for event in events} == {(opened.id, opened.start)}
    assert [event.event for event in events if event.event != "update"] == ["close"]


def test_a_servers_history_survives_a_restart():
    pipeline, rush = Pipeline(), connections(steady(400, 70, 5))
    pipeline.feed(connections(steady(10, 0, 60)))
    assert Pipeline().feed(rush) == []
    assert [event.kind for event in restarted(pipeline).feed(rush)] == ["connection_flood"]


@pytest.mark.parametrize("name", Pipeline().state())
@pytest.mark.parametrize("damage", [lambda array: array[:1], lambda array: None])
def test_damaged_state_is_refused_and_changes_nothing(name, damage):
    pipeline, fresh = Pipeline(), Pipeline()
    pipeline.feed(merged(everyday(0, 10), packets(steady(500, 0, 5))))
    state = pipeline.state()
    with pytest.raises(ValueError):
        fresh.restore(state | {name: damage(state[name])})
    assert fresh.open_incidents() == []
