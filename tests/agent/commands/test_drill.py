import json
import subprocess
import sys
import time
from datetime import datetime

import pytest

from burstwatch.agent.drill import findings
from tests.agent.drill.sites import SERVER, frozen_model
from tests.broker import Mosquitto, Subscriber, free_port
from tests.network import wait_until
from tests.running import Running


@pytest.fixture
def drill(burstwatch, tmp_path, monkeypatch):
    """A short drill with the frozen model."""
    monkeypatch.setattr(findings, "FLOODS", ("syn",))
    return lambda *flags: burstwatch("drill", "--state", tmp_path / "state", "--model", frozen_model(tmp_path), *flags)


def test_with_no_model_it_says_that_the_traffic_is_simulated_and_needs_neither_network_nor_torch(tmp_path):
    program = f"""
import sys
sys.modules.update(torch=None, onnxruntime=None, paho=None)
sending = ("socket.connect", "socket.sendto")
sys.addaudithook(lambda event, args: event in sending and args[0].family != 1 and sys.exit(9))
from burstwatch.agent.cli import main
sys.exit(main(["drill", "--state", {str(tmp_path / "state")!r}]))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)

    assert (done.returncode, done.stderr) == (0, "")
    assert "simulated traffic" in done.stdout and "Recommended sensitivity: normal" in done.stdout
    assert done.stdout.count("/s in ") == 6 * 3 + 3 and not list(tmp_path.iterdir())


def test_with_a_model_it_tries_three_periods_and_marks_the_extrapolated(drill):
    text, record = drill().out, json.loads(drill("--json").out)

    assert "once a year*" in text and "* Extrapolated" in text and f"caught on {SERVER}" in text
    assert [level["name"] for level in record["levels"]] == ["once a day", "once a month", "once a year"]
    assert all(20 < level["attempts_per_second"] < 100 for level in record["levels"])
    assert record["measured"] and not record["learnt"]


def test_it_drills_what_an_agent_has_learnt_and_changes_nothing(drill, tmp_path):
    with Running(tmp_path, "--netflow", f"127.0.0.1:{free_port()}") as agent:
        assert json.loads(drill("--json").out)["learnt"]
        assert agent.ask("incidents") == [] and agent.stop() == 0
    before = {path: path.read_bytes() for path in agent.state.iterdir() if path.is_file()}

    assert "a copy of what was learnt" in drill().out
    assert before == {path: path.read_bytes() for path in agent.state.iterdir() if path.is_file()}


def test_the_target_and_the_sensitivity_can_be_chosen(drill):
    record = json.loads(drill("--json", "--target", "fd00::7", "--sensitivity", "low").out)

    assert record["target"] == "fd00::7" and record["levels"][0]["floods"]["syn_flood"]["size"] >= 400


def test_only_the_flag_sends_one_marked_incident_to_the_broker(drill, tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as listener:
        settings = tmp_path / "settings.toml"
        settings.write_text(f'name = "gw"\n[mqtt]\nbroker = "{broker.url}"\n')
        assert drill("--config", settings).status == 0
        result = drill("--config", settings, "--broker")
        wait_until(lambda: any(event["event"] == "close" for event in listener.incidents()))

    events = listener.incidents()
    assert {message.topic for message in listener.messages} == {"burstwatch/gw/incident"}
    assert {event["id"] for event in events} == {events[0]["id"]} and events[0]["id"] in result.err
    assert events[0]["event"] == "open" and all(
        event["drill"] and event["target"] == "203.0.113.10" for event in events
    )
    assert 0 <= time.time() - datetime.fromisoformat(events[-1]["time"]).timestamp() < 300


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--broker"], "--broker needs a URL"),
        (["--broker", "http://127.0.0.1"], "broker"),
        (["--target", "printer"], "--target must be an IP address"),
        (["--seed", "-1"], "--seed must be"),
        (["--model", "absent.onnx"], "absent.onnx: No such file"),
        (["--model", __file__], "not an ONNX file"),
    ],
)
def test_bad_flags_get_one_line(drill, flags, said):
    result = drill(*flags)

    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1) and said in result.err


def test_a_damaged_state_is_an_error_and_stays_where_it_is(drill, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "learnt.npz").write_bytes(b"junk")

    result = drill()

    assert result.status == 2 and "learnt.npz: damaged" in result.err
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["learnt.npz"]
