"""The agent as a process, following a log, with the commands that talk to it."""

import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from burstwatch.agent.service.control import ask
from tests.broker import Subscriber, broker, free_port  # noqa: F401
from tests.network import wait_until
from tests.running import Running

HEADER = "#separator \\x09\n#path\tconn\n#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\tconn_state\n"

needs_mounts = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, for a mount namespace")


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "conn.log").write_text(HEADER)
    return path


def flood(log, target="10.0.0.1", later=0):
    now = time.time() + later
    with log.open("a") as file:
        file.writelines(f"{now + n / 400}\t11.0.0.1\t{1024 + n}\t{target}\t80\ttcp\tS0\n" for n in range(2400))


def mounted(folder, options):
    """Words that give the command a file system of its own on this folder, which no other process sees."""
    folder.mkdir()
    return "unshare", "--mount", "sh", "-c", f'mount -t tmpfs -o {options} none "$0" && exec "$@"', folder


def test_an_operator_can_look_judge_and_undo(tmp_path, log, burstwatch):
    with Running(tmp_path, "--follow", log) as agent:

        def says(*words, status=0):
            result = burstwatch(*words, "--state", agent.state)
            assert result.status == status, result.err
            return result.out + result.err

        assert says("status").startswith("gw: no open incidents") and says("incidents") == "No incidents.\n"
        flood(log)
        id = wait_until(agent.printed)[0]["id"]
        assert "1 open incident;" in says("status") and json.loads(says("status", "--json"))["open_incidents"] == 1
        row = says("incidents", "--open").splitlines()[1]
        assert row.startswith(id) and " open " in row and row.endswith("SYN flood on 10.0.0.1, tcp port 80")
        assert "from  11.0.0.1" in says("incidents", id[:5].upper())
        assert json.loads(says("incidents", "--json"))["agent"] == "gw"
        assert f"--revoke {id}" in says("feedback", id, "Normal")
        assert agent.stop() == 0
        assert "no agent is running" in says("status", status=2)
        agent.start()
        assert says("feedback", "--list").startswith(f"{id}  syn_flood on 10.0.0.1 port 80 from 11.0.0.1, up to")
        assert says("feedback", "--revoke", id).startswith("Revoked")
        assert says("feedback", "--list") == "No exceptions.\n"
        assert "no exception has" in says("feedback", "--revoke", id, status=2)
        assert "remembers no incident" in says("feedback", "zz", "attack", status=2)
        assert "normal`, or attack" in says("feedback", id, status=2)
        assert "another agent is running" in says("run", "--follow", log, status=2)


def test_sighup_takes_good_settings_and_keeps_the_old_over_bad_ones(tmp_path, log):
    port, config = free_port(), tmp_path / "settings.toml"
    config.write_text(collecting := f'[sources]\nnetflow = "127.0.0.1:{port}"\n')
    with Running(tmp_path, "--config", config) as agent:
        for bad, cause in (("nmae = 1", "did you mean 'name'"), ('sources.interfaces = "absent0"', "kept the old")):
            config.write_text(bad)
            agent.reload()
            status = agent.ask("status")
            assert cause in status["problems"][0] and str(port) in status["source"]
        config.write_text(collecting + "sampling = 10")
        agent.reload()
        assert agent.ask("status")["problems"] == []
        config.write_text(f'sources.follow = "{log}"')
        agent.reload()
        flood(log)
        assert wait_until(agent.printed)[0]["target"] == "10.0.0.1"


def test_systemd_and_the_broker_hear_of_each_stage(tmp_path, log, broker):  # noqa: F811
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, Subscriber(broker) as listener:
        systemd.bind(f"\0{(name := f'notify-test-{os.getpid()}')}")
        systemd.settimeout(30)

        def hears(wanted):
            while (line := systemd.recv(1000).decode().splitlines()[0]) != wanted:
                assert line == "WATCHDOG=1"

        env = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "3000000"}
        with Running(tmp_path, "--follow", log, "--broker", broker.url, env=env) as agent:
            hears("READY=1")
            hears("WATCHDOG=1")
            agent.reload()
            hears("RELOADING=1")
            hears("READY=1")
            wait_until(listener.statuses)
            agent.process.send_signal(signal.SIGINT)
            hears("STOPPING=1")
            assert agent.process.wait(30) == 0
            wait_until(lambda: listener.statuses()[-1].state == "stopped")
            agent.start()
            wait_until(lambda: listener.statuses()[-1].state == "online")
            agent.kill()
            wait_until(lambda: listener.statuses()[-1].state == "lost")
    assert [status.state for status in listener.statuses()].count("lost") == 1


def test_a_closed_pipe_is_a_warning_and_detection_goes_on(tmp_path, log):
    with Running(tmp_path, "--follow", log, stdout=subprocess.PIPE) as agent:
        agent.process.stdout.close()
        flood(log)
        wait_until(lambda: "cannot print to standard output (Broken pipe)" in agent.log)
        flood(log, "172.16.0.1", later=6)
        wait_until(lambda: len(agent.ask("incidents")) == 2)
        assert agent.stop() == 0 and agent.log.count("warning") == 1


def test_the_agent_imports_nothing_heavy_that_it_does_not_need(tmp_path, log):
    with Running(tmp_path, "--follow", log) as agent:
        flood(log)
        wait_until(agent.printed)
        mapped = Path(f"/proc/{agent.process.pid}/maps").read_text()
    assert "numpy" in mapped and "onnxruntime" not in mapped and "torch" not in mapped


@needs_mounts
def test_a_read_only_state_folder_is_a_warning_and_reports_go_on(tmp_path, log, broker):  # noqa: F811
    before = mounted(tmp_path / "state", "ro")
    with (
        Subscriber(broker) as listener,
        Running(tmp_path, "--follow", log, "--broker", broker.url, before=before) as agent,
    ):
        flood(log)
        assert wait_until(listener.incidents)[0]["id"] == agent.ask("incidents")[0]["id"]
        assert "Read-only file system" in listener.statuses()[0].problems[0]
        assert agent.stop() == 0 and "Traceback" not in agent.log


@needs_mounts
def test_a_disk_that_fills_up_is_a_warning_and_is_used_again_once_there_is_room(tmp_path, log, broker):  # noqa: F811
    before = mounted(tmp_path / "state", "size=1m")
    with (
        Subscriber(broker) as listener,
        Running(tmp_path, "--follow", log, "--broker", broker.url, before=before) as agent,
    ):
        inside = Path(f"/proc/{agent.process.pid}/root{agent.state}")
        with pytest.raises(OSError, match="No space"):
            (inside / "ballast").write_bytes(bytes(2 << 20))
        flood(log)
        assert wait_until(listener.incidents)[0]["id"] == ask(inside, "incidents")[0]["id"]
        problems = " ".join(ask(inside, "status")["problems"])
        assert "No space left" in problems and "outbox.db" in problems and "incidents.db" in problems
        (inside / "ballast").unlink()
        assert agent.stop() == 0 and agent.log.count("can be written again") == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--name", "a/b"), "cannot be used"),
        (("--broker", "http://127.0.0.1"), "must look like"),
        (("--model", "absent.onnx"), "absent.onnx: No such file"),
        (("--state", __file__), "is a file"),
    ],
    ids=range(4),
)
def test_a_bad_start_is_one_line(tmp_path, log, burstwatch, flags, cause):
    result = burstwatch("run", "--follow", log, "--state", tmp_path / "state", *flags)
    assert result.status == 2 and cause in result.err and result.err.count("\n") == 1
