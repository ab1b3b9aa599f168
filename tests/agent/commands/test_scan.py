import gzip
import json
import subprocess
import sys
from pathlib import Path

import pytest

from burstwatch.agent.cli import main
from burstwatch.agent.simulate.scenarios import scenario

FIELDS = {"v", "id", "agent", "boot", "seq", "event", "time", "start", "end", "kind", "severity", "direction", "target"}
FIELDS |= {"port", "protocol", "sources", "source_count", "pps", "bps", "baseline_pps", "scores", "reason"}
(FLOOD,) = scenario("small-syn-flood").expected
COMMAND = [sys.executable, "-m", "burstwatch.agent", "scan"]


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("captures")
    for name in ("small-syn-flood", "page-load"):
        assert main(["simulate", name, "-o", str(folder / name), "--seed", "0"]) == 0
    return folder


@pytest.fixture
def flood(captures, capsys):
    capsys.readouterr()
    return captures / "small-syn-flood"


def events(result):
    assert result.status == 0
    return [json.loads(line) for line in result.out.splitlines()]


def test_the_report_names_the_flood(burstwatch, flood):
    report = burstwatch("scan", flood).out
    assert report.startswith(f"SYN flood on {FLOOD.target}, tcp port ")
    assert report.splitlines()[-1].startswith("1 flood. Read ")


def test_with_nothing_found_it_says_what_it_read(burstwatch, captures):
    assert burstwatch("scan", captures / "page-load").out.startswith("No floods. Read ")


def test_json_follows_the_contract_and_repeats_exactly(burstwatch, flood):
    lines = events(burstwatch("scan", flood, "--json"))
    assert [(line["event"], line["seq"], set(line)) for line in lines] == [("open", 1, FIELDS), ("close", 2, FIELDS)]
    assert events(burstwatch("scan", flood, "--json")) == lines


def test_gzip_on_standard_input_reads_like_the_file(burstwatch, flood):
    piped = subprocess.run([*COMMAND, "-", "--json"], input=gzip.compress(flood.read_bytes()), capture_output=True)
    assert piped.stdout.decode() == burstwatch("scan", flood, "--json").out != ""


def test_a_flag_overrides_the_settings_file(burstwatch, flood, tmp_path):
    (tmp_path / "agent.toml").write_text("[detect]\nsensitivity = 'low'\n")
    words = "scan", flood, "--json", "--config", tmp_path / "agent.toml"
    assert events(burstwatch(*words)) == []
    assert events(burstwatch(*words, "--sensitivity", "normal", "--local", "192.0.2.0/24"))[0]["direction"] == "transit"


def test_a_bad_name_in_the_settings_is_refused_with_its_file(burstwatch, flood, tmp_path):
    (tmp_path / "agent.toml").write_text("name = 'my office'\n")
    result = burstwatch("scan", flood, "--config", tmp_path / "agent.toml")
    assert result.status == 2
    assert f"{tmp_path / 'agent.toml'}: name 'my office' cannot be used" in result.err


@pytest.mark.parametrize("content", [None, b"", b"\x00\x01 this is no capture \xff" * 9])
def test_a_bad_file_gets_one_line_and_status_2(burstwatch, tmp_path, content):
    if content is not None:
        (tmp_path / "bad").write_bytes(content)
    result = burstwatch("scan", tmp_path / "bad")
    assert (result.status, result.out, len(result.err.splitlines())) == (2, "", 1)
    assert str(tmp_path / "bad") in result.err


def test_a_cut_off_capture_is_read_as_far_as_it_is_whole(burstwatch, flood, tmp_path):
    (tmp_path / "cut").write_bytes(flood.read_bytes()[:-7])
    result = burstwatch("scan", tmp_path / "cut", "--json")
    assert events(result)[0]["target"] == FLOOD.target
    assert "warning" in result.err


def test_a_closed_pipe_ends_it_without_a_traceback(flood):
    with subprocess.Popen([*COMMAND, flood], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as scan:
        scan.stdout.close()
        assert (scan.stderr.read(), scan.wait()) == (b"", 141)


def test_a_full_disk_is_said_in_one_line(flood):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, flood], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "burstwatch: error: cannot write the output: No space left on device\n",
    )
