import contextlib
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.wire.commands import (
    CHUNK_BYTES,
    MAX_COMMAND_BYTES,
    MAX_MODEL_BYTES,
    Feedback,
    Receipt,
    decode_command,
    encode_command,
    model_chunks,
)
from burstwatch.agent.wire.status import Outcome, Status
from burstwatch.agent.wire.topics import split_topic, topic

COMMANDS = [Receipt.of("b00", [5, 1, 2, 3]), Feedback("7", "abc", "normal"), next(model_chunks("8", b"model"))]
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_reads_back(command):
    assert decode_command(encode_command(command)) == command


def test_messages_of_version_1_still_read_and_unknown_fields_are_passed_over():
    assert decode_command(b'{"v":1,"type":"receipt","boot":"b00","ranges":[[1,3],[5,5]],"later":0}') == COMMANDS[0]
    assert decode_command(b'{"v":1,"type":"feedback","id":"7","incident":"abc","verdict":"normal"}') == COMMANDS[1]
    assert Status.decode(b'{"v":1,"online":false,"state":"lost","boot":"b00"}') == Status(state="lost", boot="b00")


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"v":2,"type":"receipt"}', "version 1"),
        (b'{"v":1,"type":"reboot"}', "type must be"),
        (b'{"v":1,"type":"feedback","id":"1","incident":"a"}', "verdict is missing"),
        (b"[" * 50_000, "not JSON"),
        (b" " * (MAX_COMMAND_BYTES + 1), "the limit is"),
    ],
    ids=range(5),
)
def test_a_bad_command_is_refused_with_its_cause(payload, cause):
    with pytest.raises(ValueError, match=cause):
        decode_command(payload)


@given(st.sampled_from(COMMANDS), st.integers(0, 6), ANY_JSON)
def test_any_value_in_a_command_is_a_value_error_or_reads_back(command, place, value):
    fields = json.loads(encode_command(command))
    fields[list(fields)[place % len(fields)]] = value
    try:
        read = decode_command(json.dumps(fields).encode())
    except ValueError:
        return
    assert decode_command(encode_command(read)) == read


@given(st.sampled_from(sorted(Status.__dataclass_fields__)), ANY_JSON)
def test_any_value_in_a_status_is_a_value_error_or_can_be_sent_on(key, value):
    with contextlib.ExitStack() as refusals:
        refusals.enter_context(contextlib.suppress(ValueError))
        status = Status.decode(json.dumps({"v": 1, "state": "online", key: value}).encode())
        refusals.pop_all()
        assert Status.decode(status.encode()).state == status.state


def test_a_models_chunks_are_within_the_limit_and_hold_it_all():
    model = bytes(range(256)) * 500
    chunks = list(model_chunks("x" * 64, model))
    assert b"".join(decode_command(encode_command(chunk)).content() for chunk in chunks) == model
    assert len(chunks) == chunks[0].count == 3


@pytest.mark.parametrize("change", [{"size": MAX_MODEL_BYTES + 1}, {"index": 2}, {"data": "?"}, {"size": 7}])
def test_a_chunk_that_cannot_be_part_of_a_model_is_refused(change):
    with pytest.raises(ValueError):
        replace(next(model_chunks("1", bytes(2 * CHUNK_BYTES))), **change).content()


def test_no_status_outgrows_what_the_server_takes():
    note = "\U0001f4a5" * 5000
    status = Status(state="online", source=note, packets=2**70, outcomes=(Outcome('"' * 64, False, note),) * 99)
    assert Status.decode(status.troubled(*[note] * 99).encode()).problems[0].startswith(note[:10])


@pytest.mark.parametrize("text", ["burstwatch/+/status", "burstwatch/a/b/status", "other/a/status", "burstwatch/a/x"])
def test_only_our_topics_are_split(text):
    assert split_topic(topic("gw-1", "status")) == ("gw-1", "status")
    with pytest.raises(ValueError):
        split_topic(text)
