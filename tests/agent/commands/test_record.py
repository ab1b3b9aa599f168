import json
import signal
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest

from burstwatch.agent.behaviour.recording import Recording, read_recording
from burstwatch.agent.drill.windows import Windows
from burstwatch.config.errors import InputError
from tests.agent.behaviour.home import SAMPLES, START, as_log, everyday, visits


@pytest.fixture
def log(tmp_path):
    (tmp_path / "conn.log").write_text(as_log(everyday(3)))
    return tmp_path / "conn.log"


def test_a_recording_holds_what_both_models_train_on(burstwatch, log, tmp_path):
    result = burstwatch("record", log, "-o", tmp_path / "site.npz", "--window", 20)
    assert (result.status, result.err) == (0, "") and "of 3 local hosts" in result.out
    windows = Windows.from_arrays(read_recording(tmp_path / "site.npz"))
    assert (Recording.read(tmp_path / "site.npz").hosts, windows.seconds) == (3, 20) and windows.count >= 9


def test_the_minutes_of_a_flood_are_left_out(burstwatch, tmp_path):
    burstwatch("simulate", "syn-flood", "-o", tmp_path / "flood.pcap")
    assert "left out" in burstwatch("record", tmp_path / "flood.pcap", "-o", tmp_path / "site.npz").out
    assert Recording.read(tmp_path / "site.npz").left_out > 3


def test_a_site_without_local_hosts_is_told_what_to_do(burstwatch, log, tmp_path):
    assert "--local" in burstwatch("record", log, "-o", tmp_path / "site.npz", "--local", "172.16.0.0/24").err


def test_a_recordings_length_includes_the_hours_in_which_no_local_host_spoke(burstwatch, tmp_path):
    strangers = visits(np.random.default_rng(0), "203.0.113.9", START, 3 * 3600, 1)
    (tmp_path / "conn.log").write_text(as_log(everyday(3), strangers))
    assert burstwatch("record", tmp_path / "conn.log", "-o", tmp_path / "site.npz").status == 0
    assert Recording.read(tmp_path / "site.npz").minutes == pytest.approx(180, abs=5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "conn.log"], "exists already"),
        (["-o", "no/site.npz"], "folder does not exist"),
        (["-o", "site.npz", "--conntrack"], "not both"),
        (["-o", "site.npz", "--window", "0"], "--window must be from 1"),
        (["-o", "site.npz", "--for", "long"], "not a time such as"),
    ],
)
def test_bad_usage_is_refused_and_nothing_is_written(burstwatch, log, monkeypatch, flags, cause):
    monkeypatch.chdir(log.parent)
    before = log.read_bytes()
    result = burstwatch("record", log, *flags)
    assert result.status == 2 and cause in result.err
    assert list(log.parent.iterdir()) == [log] and log.read_bytes() == before


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_live_recording_is_saved_when_it_is_stopped(tmp_path, stop):
    rows = as_log(everyday(3, time.time() - 180))
    (log := tmp_path / "conn.log").touch()
    words = [sys.executable, "-m", "burstwatch.agent", "record", "--follow", log, "-o", tmp_path / "site.npz"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as recorder:
        try:
            assert "until Ctrl-C" in recorder.stderr.readline()
            with log.open("a") as file:
                file.write(rows)
            recorder.send_signal(stop)
            assert recorder.wait(60) == 0
        finally:
            recorder.kill()
    assert Recording.read(tmp_path / "site.npz").hosts == 3


def test_a_live_recording_ends_by_itself(burstwatch, log, tmp_path):
    assert burstwatch("record", "--follow", log, "--for", "0.1s", "-o", tmp_path / "site.npz").status == 0
    assert len(Recording.read(tmp_path / "site.npz").rows) == 0


def test_the_frozen_recording_still_opens():
    recording = Recording.read(SAMPLES / "home.npz")
    assert (recording.hosts, len(recording.rows)) == (3, 249)


def header(**changes):
    saved = json.loads(read_recording(SAMPLES / "home.npz")["recording"].tobytes())
    return {"recording": np.frombuffer(json.dumps(saved | changes).encode(), np.uint8)}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (header(version=2), "version 2, and this release reads 1"),
        (header(features=[2]), "other features"),
        ({"host_values": np.zeros((249, 2), "f4")}, "differ in shape"),
        ({"host_window": -np.arange(249, dtype=np.int64)}, "out of range"),
        ({"host_values": np.array([{}])}, "damaged"),
    ],
)
def test_a_newer_or_damaged_recording_is_refused(tmp_path, change, cause):
    np.savez(tmp_path / "site.npz", **read_recording(SAMPLES / "home.npz") | change)
    with pytest.raises(InputError, match=f"site.npz: .*{cause}"):
        Recording.read(tmp_path / "site.npz")


def test_a_recording_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("burstwatch.agent.behaviour.recording.MAX_UNPACKED_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "site.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("recording.npy", bytes(2 << 20))
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        Recording.read(tmp_path / "site.npz")
