import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.memstream_attacks import ATTACKER, DROP_BOX, in_order, segments, slow_hold, steady_upload, telnet_sweep
from burstwatch.agent.addresses import from_ipv4
from burstwatch.agent.behaviour import host as host_module
from burstwatch.agent.behaviour.addon import ModelStatus
from burstwatch.agent.flows import SYN
from burstwatch.agent.incident import Incident
from burstwatch.agent.simulate.views import flow_records, log_records
from burstwatch.config.schema import parse_network
from burstwatch.models import MemStream, ModelError
from burstwatch.models.file import ModelFile, metadata
from burstwatch.models.protobuf import Message
from tests.agent.behaviour.home import CAMERA, LAPTOP, MODEL, SAMPLES, SERVER, START, addon, everyday, play, visits

TABLE_SAMPLES = Path(__file__).parents[2] / "models" / "samples"
ONSET = START + 300
RNG = np.random.default_rng


def kinds(events):
    return [event.event for event in events]


def field(number, content):
    """A protobuf field that holds bytes."""
    size, head = len(content), [number << 3 | 2]
    while size > 127:
        size, head = size >> 7, [*head, size & 127 | 128]
    return bytes([*head, size]) + content


def edited(**hosts):
    """The frozen model with other facts, in metadata entries that follow its own. A gateway has no onnx package."""
    file = ModelFile.read(MODEL)
    facts = file.facts | {"hosts": file.facts["hosts"] | hosts}
    entries = metadata(Message(file.raw).blob(7), "memstream", facts, file.arrays)
    return file.raw + b"".join(field(14, field(1, k.encode()) + field(2, v.encode())) for k, v in entries.items())


@pytest.mark.parametrize("view", [iter, flow_records, log_records])
@pytest.mark.parametrize(
    ("attack", "host", "direction", "port", "words"),
    [
        (slow_hold, SERVER, "inbound", 80, f"100 nearly idle connections held open to it, mostly from {ATTACKER}"),
        (telnet_sweep, CAMERA, "outbound", 23, "remote-access ports of 6 hosts a minute, mostly on TCP port 23"),
        (steady_upload, CAMERA, "outbound", 443, f"uploaded 190 kbit/s, mostly to {DROP_BOX}"),
    ],
    ids=["hold", "sweep", "upload"],
)
def test_a_slow_attack_is_one_incident_that_says_what_changed(view, attack, host, direction, port, words):
    opened, closed = play(addon(), *view([in_order([everyday(30, seed=1), attack(host, ONSET, 720)])]))
    assert (opened.event, opened.kind, opened.target) == ("open", "anomaly", host)
    assert (opened.direction, opened.port, closed.id) == (direction, port, opened.id) and words in closed.reason
    assert opened.start == pytest.approx(ONSET, abs=90) and closed.end == pytest.approx(ONSET + 720, abs=90)


def test_a_speed_test_and_a_download_are_no_anomaly():
    upload = steady_upload(LAPTOP, ONSET, 900, 2000)
    download = upload.replace(src=upload.dst, dst=upload.src, bytes=upload.bytes)
    assert play(addon(), everyday(25, seed=2), steady_upload(CAMERA, ONSET, 120, 5000), download) == []


def test_a_host_that_the_training_did_not_see_may_browse_but_not_sweep():
    watcher = addon()
    events = play(watcher, visits(RNG(0), "192.168.1.40", START, 900, 90), telnet_sweep("192.168.1.41", START, 900))
    assert {event.target for event in events} == {"192.168.1.41"}
    assert (watcher.status().hosts, watcher.status().learning) == (2, 2)


def test_an_incident_closes_after_a_calm_on_a_silent_line():
    watcher = addon()
    assert kinds(play(watcher, telnet_sweep(CAMERA, START, 600), end=False)) == ["open"]
    assert watcher.on_time(START + 900) == [] and len(watcher.open_incidents()) == 1
    assert kinds(watcher.on_time(START + 7200)) == ["close"] and watcher.open_incidents() == []


def test_the_memory_follows_a_slow_drift_but_not_a_quick_ramp(monkeypatch):
    monkeypatch.setattr(host_module, "LEARN_EVERY", 10)
    rates = 3 * 1.4 ** np.arange(11)

    def ramp(seconds):
        return [steady_upload(CAMERA, START + at * seconds, seconds, rate) for at, rate in enumerate(rates)]

    assert play(addon(), *ramp(1200)) == []
    assert kinds(play(addon(), *ramp(120), steady_upload(CAMERA, START + 1320, 300, rates[-1]))) == ["open", "close"]


def test_hours_make_a_habit_of_an_upload_but_never_of_a_sweep(monkeypatch):
    monkeypatch.setattr(host_module, "ACCEPT_AFTER", 10)
    events = play(addon(), steady_upload(CAMERA, START, 2400, 60))
    assert (
        kinds(events) == ["open", "close"] and events[1].time < START + 1000 and "counts as usual" in events[1].reason
    )
    assert kinds(play(addon(), telnet_sweep(CAMERA, START, 2400), end=False)) == ["open", "update"]


def test_busier_browsing_than_ever_is_reported_once_and_not_each_evening():
    evenings = [visits(RNG(day), CAMERA, START + day * 7200, 600, 1500) for day in range(3)]
    assert kinds(play(addon(), *evenings)) == ["open", "close"]


@pytest.mark.parametrize(("verdict", "again"), [("normal", []), ("attack", ["open", "close"])])
def test_what_the_operator_calls_normal_is_not_reported_again(verdict, again):
    watcher = addon()
    (opened,) = play(watcher, steady_upload(CAMERA, START, 600), end=False)
    watcher.feedback(opened, verdict)
    assert kinds(watcher.on_time(START + 7200)) == ["close"]
    assert kinds(play(watcher, steady_upload(CAMERA, START + 7200, 600))) == again


def test_a_flood_an_outage_and_an_allowed_host_raise_no_anomaly():
    watcher, fields = addon(), {"time": START, "start": START, "severity": "warning", "direction": "outbound"}
    watcher.on_incident(Incident(id="1", event="open", kind="udp_flood", target=DROP_BOX, reason="", **fields))
    assert play(watcher, steady_upload(CAMERA, START, 600)) == []
    assert play(addon(), *(telnet_sweep(host, START, 600) for host in (SERVER, CAMERA, LAPTOP))) == []
    assert play(addon(allow_sources=(parse_network(CAMERA),)), telnet_sweep(CAMERA, START, 600)) == []


def test_forged_local_addresses_neither_grow_the_table_nor_push_out_a_real_host(caplog):
    count = 60_000
    forged = segments(
        np.linspace(START + 60, START + 900, count),
        from_ipv4(np.arange(count) + (10 << 24)),
        ATTACKER,
        40_000,
        80,
        SYN,
        60,
    )
    watcher = addon(hosts=8)
    events = play(watcher, everyday(15), forged, telnet_sweep(CAMERA, ONSET, 600))
    assert {event.target for event in events} == {CAMERA}
    assert watcher.status().hosts == 8 and "raise hosts under [model]" in watcher.status().problems[0]
    assert len(caplog.records) == 1


def test_what_was_learnt_survives_a_restart():
    before, after = addon(), addon()
    before.feedback(play(before, steady_upload(CAMERA, START, 600))[0], "normal")
    after.restore(before.state())
    assert play(after, steady_upload(CAMERA, START + 7200, 600)) == []


def test_the_frozen_state_still_opens_and_its_incident_goes_on():
    watcher = addon()
    watcher.restore(np.load(SAMPLES / "state.npz"))
    (opened,) = watcher.open_incidents()
    (closed,) = play(watcher, telnet_sweep(CAMERA, START + 780, 300))
    assert (closed.id, closed.start, watcher.status().hosts) == (opened.id, START, 3) and closed.end > START + 1000


@pytest.mark.parametrize("fault", ["version", "memory", "recent", "text", "incident"])
def test_a_newer_or_damaged_state_is_refused_and_changes_nothing(fault):
    state = dict(np.load(SAMPLES / "state.npz"))
    saved = json.loads(state["text"].tobytes())
    if fault == "version":
        saved["version"] = 2
    for host in saved["hosts"] if fault == "incident" else ():
        host["incident"] = host["incident"] and host["incident"] | {"scores": {}}
    state["text"] = np.frombuffer(json.dumps(saved).encode(), np.uint8)
    state |= {"memory": {"memory": state["memory"] * np.nan}, "recent": {"recent": state["recent"][1:]}}.get(fault, {})
    state["text"] = state["text"][: -5 if fault == "text" else None]
    watcher = addon()
    with pytest.raises(ValueError, match="version 2" if fault == "version" else None):
        watcher.restore(state)
    assert watcher.status().hosts == 0


def test_an_idle_addon_takes_a_model_and_a_swap_keeps_what_is_open():
    watcher, newer = addon(model=None), edited(local=["198.18.0.0/30"])
    assert (watcher.on_flows(everyday(1)), watcher.status(), watcher.state()) == ([], ModelStatus(), {})
    watcher.swap(MODEL.read_bytes(), "first")
    (opened,) = play(watcher, telnet_sweep(CAMERA, START, 600), end=False)
    watcher.swap(newer, "second", hashlib.sha256(newer).hexdigest())
    assert watcher.status().digest == hashlib.sha256(newer).hexdigest()
    assert [event.id for event in play(watcher, telnet_sweep(CAMERA, START + 600, 300))] == [opened.id]


@pytest.mark.parametrize(
    ("raw", "digest", "cause"),
    [
        (MODEL.read_bytes(), "0" * 64, "SHA-256 is not the one announced"),
        (bytes(17 << 20), None, "larger than 16 MiB"),
        (MODEL.read_bytes()[:-9], None, "damaged"),
        ((TABLE_SAMPLES / "memstream.onnx").read_bytes(), None, "trained on a table's columns"),
        ((TABLE_SAMPLES / "reduction.onnx").read_bytes(), None, "it is for mstream"),
        (edited(features=2), None, "made for other features"),
    ],
    ids=range(6),
)
def test_an_unfit_model_is_refused_and_the_old_one_goes_on(raw, digest, cause):
    watcher = addon()
    old = watcher.status()
    with pytest.raises(ModelError, match=f"^new: .*{cause}"):
        watcher.swap(raw, "new", digest)
    assert watcher.status() == old and kinds(play(watcher, telnet_sweep(CAMERA, START, 400))) == ["open", "close"]


def test_a_model_that_fails_is_switched_off_until_the_next_swap(monkeypatch):
    watcher = addon()
    play(watcher, telnet_sweep(CAMERA, START, 400), end=False)
    with monkeypatch.context() as patch:
        patch.setattr(MemStream, "score", lambda *_: 1 / 0)
        assert kinds(watcher.on_flows(telnet_sweep(CAMERA, START + 400, 400))) == ["close"]
    assert watcher.status().digest is None and "switched off" in watcher.status().problems[0]
    watcher.swap(MODEL.read_bytes(), "again")
    assert kinds(play(watcher, telnet_sweep(CAMERA, START + 900, 400))) == ["open", "close"]
