import os

from burstwatch.agent.wire.commands import Feedback, decode_command
from burstwatch.agent.wire.status import Outcome, Status
from burstwatch.server import courier
from burstwatch.server.store import commands
from tests.server.samples import NOW, store, summary

ONLINE = Status(state="online", boot="b1")


class Wire:
    def __init__(self):
        self.sent = []

    def is_up(self):
        return True

    def send(self, gateway, payload):
        self.sent.append((gateway, decode_command(payload)))


def delivered(database, now):
    wire = Wire()
    courier.deliver(database, wire, now)
    return wire.sent


def give(database, verdict):
    with database.write() as connection:
        commands.add_feedback(connection, "office", "a1", verdict, NOW)


def delivery(database):
    with database.read() as connection:
        return commands.latest(connection, "office", "feedback").delivery


def test_feedback_waits_for_a_gateway_that_is_offline_and_the_last_verdict_counts(database):
    store(database, ONLINE, now=NOW - 1000)
    give(database, "attack")
    give(database, "normal")
    assert delivered(database, NOW) == []
    store(database, ONLINE, now=NOW + 86400)
    ((gateway, command),) = delivered(database, NOW + 86400)
    assert (gateway, command) == ("office", Feedback(command.id, "a1", "normal"))


def test_feedback_is_repeated_ever_more_slowly_until_its_own_gateway_answers(database):
    store(database, ONLINE, now=NOW)
    give(database, "normal")
    sent = {second: found for second in range(0, 40, 5) if (found := delivered(database, NOW + second))}
    assert list(sent) == [0, 5, 15, 35]
    answer = Status(state="online", boot="b1", outcomes=(Outcome(sent[0][0][1].id, True),))
    store(database, answer, gateway="shop", now=NOW + 40)
    assert delivery(database) == "waiting"
    store(database, answer, now=NOW + 40)
    assert (delivery(database), delivered(database, NOW + 100)) == ("applied", [])


def test_feedback_that_went_unheard_is_sent_as_soon_as_the_gateway_is_back(database):
    store(database, ONLINE, now=NOW)
    give(database, "normal")
    assert all(delivered(database, NOW + second) for second in (0, 5, 15, 35))
    store(database, summary(), now=NOW + 36)
    assert not delivered(database, NOW + 36)
    store(database, ONLINE, now=NOW + 37)
    assert delivered(database, NOW + 37)


def test_a_model_for_a_fleet_goes_out_a_share_at_a_time(database, monkeypatch):
    monkeypatch.setattr(courier, "BYTES_PER_ROUND", 200_000)
    model, names = os.urandom(100_000), ["a", "b", "c"]
    for name in names:
        store(database, ONLINE, gateway=name, now=NOW)
    with database.write() as connection:
        commands.add_model(connection, "site.onnx", model, names, NOW)
    rounds = [delivered(database, NOW + second) for second in range(3)]
    assert [len({gateway for gateway, _ in sent}) for sent in rounds] == [2, 1, 0]
    for name in names:
        assert b"".join(chunk.content() for sent in rounds for gateway, chunk in sent if gateway == name) == model
