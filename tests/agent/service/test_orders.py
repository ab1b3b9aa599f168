import hashlib
import random
from dataclasses import replace
from pathlib import Path

import pytest

from burstwatch.agent.service.orders import MAX_WAITING, Orders
from burstwatch.agent.wire.commands import CHUNK_BYTES, Feedback, encode_command, model_chunks
from burstwatch.agent.wire.status import Outcome
from burstwatch.config.model import ModelSettings
from burstwatch.config.mqtt import MqttSettings
from tests.broker import Subscriber

CONTENT = random.Random(0).randbytes(3 * CHUNK_BYTES + 5)


def carried_out(commands):
    orders, done = Orders(lambda: None), []
    for command in commands:
        orders.receive(command)
    while orders.carry_out(lambda order: done.append(order) or ""):
        pass
    return orders, done


def test_a_model_is_gathered_from_chunks_in_any_order_and_only_once():
    chunks = list(model_chunks("1", CONTENT))
    orders, done = carried_out([chunks[index] for index in (3, 1, 1, 0, 2, 0, 1, 2, 3)])
    assert [order.content for order in done] == [CONTENT] and orders.outcomes == (Outcome("1", True),)
    for chunk in chunks:
        orders.receive(chunk)
    assert not orders.carry_out(done.append)


def test_chunks_of_two_models_are_never_mixed():
    first, second = (list(model_chunks(name, content)) for name, content in (("1", CONTENT[::-1]), ("2", CONTENT)))
    assert [order.content for order in carried_out(first[:2] + second[2:] + second[:2])[1]] == [CONTENT]


def test_a_model_past_the_limit_is_refused_at_its_first_chunk():
    orders, done = carried_out([replace(next(model_chunks("1", CONTENT)), size=2**40)])
    assert not done and "the limit is" in orders.outcomes[0].detail


def test_waiting_commands_are_bounded():
    assert len(carried_out(Feedback(str(number), "a", "normal") for number in range(1000))[1]) == MAX_WAITING


@pytest.fixture
def models():
    """Three files of one model of hosts, which differ in ONNX's doc string. It is long enough to need two chunks."""
    model = (Path(__file__).parent.parent / "behaviour" / "samples" / "home.onnx").read_bytes()
    return [model + b"\x32\x80\x80\x02" + letter * 2**15 for letter in (b"a", b"b", b"c")]


@pytest.fixture
def command(site, broker):
    """Sends commands as a server does, and returns their outcome with the status that brought it."""
    with Subscriber(broker) as server:
        site.settings = replace(site.settings, mqtt=MqttSettings(broker.url))

        def send(*commands):
            def answered():
                found = ((each, status) for status in server.statuses() for each in status.outcomes)
                return next((pair for pair in found if pair[0].id == commands[0].id), None)

            site.until(lambda: any(status.boot == site.agent.watch.boot for status in server.statuses()))
            for each in commands:
                server.publish("burstwatch/gw/command", encode_command(each))
            return site.until(answered)

        yield send


def test_feedback_from_the_server_makes_an_exception_and_is_answered(site, command):
    opened = site.start().flood()[0]
    outcome, _ = command(Feedback("1", opened.id, "normal"))
    assert outcome.ok and [each["id"] for each in site.ask("exceptions")] == [opened.id]
    outcome, _ = command(Feedback("2", "unheard-of", "normal"))
    assert not outcome.ok and "remembers no incident" in outcome.detail


def test_a_model_from_the_server_runs_at_once_outlasts_a_bad_one_and_a_restart(site, command, models):
    good, digest = models[0], hashlib.sha256(models[0]).hexdigest()
    site.start()
    outcome, status = command(*model_chunks("1", good))
    assert outcome.ok and status.model == digest
    misnamed = [replace(chunk, sha256="0" * 64) for chunk in model_chunks("3", models[1])]
    for chunks in (model_chunks("2", CONTENT), misnamed):
        outcome, status = command(*chunks)
        assert not outcome.ok and outcome.detail and status.model == digest
    site.flood(130, 1, source="192.168.1.50", target="11.0.0.1")
    assert "hosts: 1" in site.end().start().ask("status")["facts"]["model"]
    assert site.ask("status")["model"] == digest


def test_the_newer_of_a_configured_and_a_received_model_runs(site, command, models, tmp_path):
    digests = [hashlib.sha256(model).hexdigest() for model in models]
    (path := tmp_path / "site.onnx").write_bytes(models[0])
    assert site.start(model=ModelSettings(path)).ask("status")["model"] == digests[0]
    command(*model_chunks("1", models[1]))
    assert site.end().start().ask("status")["model"] == digests[1]
    path.write_bytes(models[2])
    site.agent.reload(lambda: site.settings)
    assert site.ask("status")["model"] == digests[2]
