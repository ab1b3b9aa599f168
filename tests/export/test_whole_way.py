"""Record, export, publish through a real server, and swap in a running agent."""

import hashlib
import json
import subprocess
import sys
import time

import pytest

from benchmarks.memstream_attacks import telnet_sweep
from burstwatch.export.cli import main as export
from burstwatch.server.cli import main as server
from tests.agent.behaviour.home import CAMERA, MODEL, START, as_log, everyday
from tests.broker import free_port
from tests.network import wait_until
from tests.running import NAME, Running
from tests.server.running import Served


def test_a_model_goes_from_a_recording_to_an_anomaly_on_the_server(burstwatch, tmp_path, capsys):
    (tmp_path / "week.log").write_text(as_log(everyday(20)))
    assert burstwatch("record", tmp_path / "week.log", "-o", tmp_path / "site.npz").status == 0
    model = tmp_path / "site.onnx"
    assert export(["memstream", str(tmp_path / "site.npz"), "-o", str(model)]) == 0
    digest = hashlib.sha256(model.read_bytes()).hexdigest()

    (data := tmp_path / "server").mkdir()
    with Served(data, "--mqtt-listen", f"127.0.0.1:{free_port()}") as served:
        served.ready()
        capsys.readouterr()
        assert server(["enroll", NAME, "--data", str(data)]) == 0
        (settings := tmp_path / "agent.toml").write_text(capsys.readouterr().out)
        now = time.time()
        rows = as_log(everyday(9, now, seed=1), telnet_sweep(CAMERA, now, 540))
        (log := tmp_path / "conn.log").touch()

        with Running(tmp_path, "--config", settings, "--follow", log) as agent:
            assert server(["publish", str(model), "--gateway", NAME, "--wait", "90", "--data", str(data)]) == 0
            assert digest[:12] in json.dumps(agent.ask("status"))
            with log.open("a") as file:
                file.write(rows)
            (incident,) = wait_until(lambda: served.get("/api/incidents")["items"], 90)
            assert (incident["kind"], incident["target"], incident["agent"]) == ("anomaly", CAMERA, NAME)
            assert "port 23" in incident["reason"] and model.name in served.get(f"/gateways/{NAME}")

            assert agent.stop() == 0
            status = json.dumps(agent.start().ask("status"))
            assert digest[:12] in status and "hosts: 3" in status


@pytest.mark.parametrize("runtime", ["auto", "onnxruntime"])
def test_an_agent_with_a_model_never_imports_torch_and_onnxruntime_only_if_told_to(tmp_path, runtime):
    (tmp_path / "agent.toml").write_text(f'[model]\nruntime = "{runtime}"\n')
    (tmp_path / "conn.log").write_text(as_log(telnet_sweep(CAMERA, START, 540)))
    script = "import sys; from burstwatch.agent.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    words = [sys.executable, "-c", script, "scan", "--json", "--model", MODEL, tmp_path / "conn.log"]
    words += ["--config", tmp_path / "agent.toml"]
    *events, modules = subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()
    assert json.loads(events[0])["kind"] == "anomaly"
    assert {"torch", "onnx", "scipy", "sklearn", "matplotlib"}.isdisjoint(modules.split())
    assert ("onnxruntime" in modules.split()) == (runtime == "onnxruntime")
