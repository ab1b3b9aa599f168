import itertools
import json
import tracemalloc
import zlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from burstwatch.agent.wire.commands import Receipt
from burstwatch.agent.wire.status import MAX_STATUS_BYTES, Status
from burstwatch.agent.wire.summary import MAX_SUMMARY_BYTES, Summary, encode_summary
from burstwatch.server import enrolment
from burstwatch.server.records import MAX_INCIDENT_BYTES
from tests.server.running import gateway, rows
from tests.server.samples import NOW, incident, published, store, summary

INCIDENT, SUMMARY, STATUS = (f"burstwatch/office/{channel}" for channel in ("incident", "summary", "status"))


def altered(**changes):
    return INCIDENT, json.dumps(incident().to_record() | changes).encode()


def test_an_event_is_stored_as_it_was_sent(database):
    sent = incident(sources=("198.51.100.7", "2001:db8::1"), source_count=9, scores={"midas-f": 12.5}, drill=True)
    assert store(database, sent).events == [sent]
    assert [row.record for row in rows(database, "incidents")] == [sent.to_record()]


def test_a_repeat_is_dropped_and_still_gets_a_receipt(database):
    store(database, incident(), incident(), summary(), summary())
    again = store(database, incident(), summary())
    assert again.events == []
    assert again.receipts == [("office", Receipt("b1", ((1, 1),)))]
    assert +again.outcomes == {("incident", "repeated"): 1, ("summary", "repeated"): 1}
    assert [len(rows(database, table)) for table in ("events", "summaries", "partial_sums", "news")] == [1, 1, 1, 1]


@pytest.mark.parametrize("together", [False, True])
def test_events_end_in_the_same_state_in_any_order_and_across_a_restart(database, together):
    story = [
        {"seq": 1},
        {"seq": 2, "event": "update", "time": NOW - 900},  # The clock was set back.
        {"seq": 1, "boot": "a2", "event": "update", "time": NOW + 20},
        {"seq": 2, "boot": "a2", "event": "close", "time": NOW + 10, "end": NOW + 9, "pps": 7000},
    ]
    for number, order in enumerate(itertools.permutations(story)):
        events = [incident(agent=f"site{number}", **changes) for changes in order]
        for batch in [events] if together else [[event] for event in events]:
            store(database, *batch)
    found = [(row.open, row.record["event"], row.record["pps"]) for row in rows(database, "incidents")]
    assert found == [(False, "close", 7000)] * 24


def test_a_gateway_is_who_its_topic_says(database):
    store(database, altered(agent="headquarters"))
    assert [(row.agent, row.record["agent"]) for row in rows(database, "incidents")] == [("office", "office")]


def test_two_gateways_may_use_the_same_ids(database):
    store(database, incident(), incident(agent="shop"))
    assert [row.agent for row in rows(database, "incidents")] == ["office", "shop"]


def test_another_sender_may_number_its_runs_and_add_fields(database):
    (event,) = store(
        database, altered(boot=7, id=12, protocol=6, colour="red", start="2027-01-15T09:00:00+01:00")
    ).events
    assert (event.boot, event.id, event.protocol, event.start) == ("7", "12", "6", NOW)


def test_text_that_a_database_would_refuse_is_stored(database):
    (event,) = store(database, altered(reason="a\0b", target="'; DROP TABLE incidents; --", id="😀" * 100)).events
    assert event.reason == "a?b"
    assert rows(database, "incidents")[0].target == "'; DROP TABLE incidents; --"


BAD = [
    ((INCIDENT, b""), "malformed"),
    ((INCIDENT, b"\xff\xfe{}"), "malformed"),
    ((INCIDENT, b"[" * 2000), "malformed"),
    (altered(v=2), "malformed"),
    (altered(seq=2**63), "malformed"),
    (altered(pps=float("nan")), "malformed"),
    (altered(time="yesterday"), "malformed"),
    (altered(kind="meteor"), "malformed"),
    (altered(reason="\ud800"), "malformed"),
    ((INCIDENT, b" " * (MAX_INCIDENT_BYTES + 1)), "oversized"),
    ((SUMMARY, encode_summary(summary())[:-3]), "malformed"),
    ((SUMMARY, bytes(MAX_SUMMARY_BYTES + 1)), "oversized"),
    ((STATUS, b'{"v":1,"state":"online","packets":-1}'), "malformed"),
    ((STATUS, bytes(MAX_STATUS_BYTES + 1)), "oversized"),
    (("burstwatch/office/command", b"{}"), "refused"),
    (published(incident(agent="fleet")), "refused"),
    (("burstwatch/two words/incident", incident().to_json().encode()), "malformed"),
]


def test_a_bad_message_is_counted_and_harms_no_other(database):
    for seq, (bad, outcome) in enumerate(BAD):
        good = incident(id="good", seq=seq + 10)
        stored = store(database, bad, good)
        assert stored.events == [good], bad
        assert sorted(found for _, found in (+stored.outcomes).elements()) == sorted(["stored", outcome]), bad
    assert gateway(database).rejected == len(BAD) - 2
    assert [row.name for row in rows(database, "gateways")] == ["office"]


def test_an_over_compressed_summary_is_never_inflated(sqlite_database):
    header = bytearray(encode_summary(Summary(start=NOW, seed_id=0))[:34])
    header[-1] = 4
    bomb = bytes(header) + zlib.compress(bytes(12_000_000), 9)
    assert len(bomb) <= MAX_SUMMARY_BYTES
    store(sqlite_database, summary())
    tracemalloc.start()
    stored = store(sqlite_database, (SUMMARY, bomb))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert +stored.outcomes == {("summary", "malformed"): 1}
    assert "wrong size" in gateway(sqlite_database).rejection
    assert peak < 2_000_000


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.datetimes().map(lambda t: f"{t.isoformat()}+23:59"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(suppress_health_check=list(HealthCheck))
@given(key=st.sampled_from([*incident(targets=("x",)).to_record(), *vars(Status(state="online"))]), value=VALUES)
def test_no_value_in_any_field_fails_a_commit(database, key, value):
    status = json.dumps({"v": 1, "state": "online", key: value}).encode()
    assert store(database, altered(**{key: value}), (STATUS, status)).outcomes.total() == 2


def test_a_gateway_that_is_new_or_waits_for_receipts_is_asked_to_send_again(database):
    def receipts(**fields):
        return store(database, Status(state="online", **fields)).receipts

    assert receipts(uptime=1) == receipts(uptime=9000, unconfirmed=2) == [("office", Receipt())]
    assert receipts(uptime=9000) == []


def test_revoking_closes_what_is_open_and_lets_nothing_more_in(database):
    store(database, incident())
    with database.write() as connection:
        enrolment.revoke(connection, "office")
    stored = store(database, incident(id="later", seq=2), summary(), Status(state="online"))
    assert stored.receipts == []
    assert {outcome for _, outcome in +stored.outcomes} == {"refused"}
    assert [(row.id, row.open) for row in rows(database, "incidents")] == [("a1", False)]
