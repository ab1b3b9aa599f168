import json
import subprocess
import sys

import pytest

from burstwatch.agent.simulate.scenarios import SCENARIOS, scenario
from burstwatch.agent.sources.files import read_flows


def test_it_writes_a_capture_and_says_what_it_holds(burstwatch, tmp_path):
    result = burstwatch("simulate", "small-syn-flood", "-o", tmp_path / "a.pcap", "--seed", 3)
    chosen = scenario("small-syn-flood", 3)

    assert result.status == 0
    assert f"syn_flood on {chosen.expected[0].target}, 200 packets/s" in result.out
    assert sum(map(len, read_flows([str(tmp_path / "a.pcap")]))) == sum(map(len, chosen.flows()))


def test_the_truth_comes_as_json(burstwatch, tmp_path):
    truth = json.loads(burstwatch("simulate", "carpet_flood", "-o", tmp_path / "a.pcap", "--json").out)

    assert truth["expected"][0]["target"] in truth["local"]
    assert truth["expected"][0]["start"] < truth["expected"][0]["by"] < truth["expected"][0]["end"]


def test_standard_output_carries_the_capture_alone(burstwatch, tmp_path):
    burstwatch("simulate", "page-load", "-o", tmp_path / "a.pcap")
    command = [sys.executable, "-m", "burstwatch.agent", "simulate", "page-load", "-o", "-"]

    assert subprocess.run(command, capture_output=True, check=True).stdout == (tmp_path / "a.pcap").read_bytes()


@pytest.mark.parametrize("words", [(), ("--list",)])
def test_it_lists_every_scenario(burstwatch, words):
    result = burstwatch("simulate", *words)

    assert result.status == 0
    assert all(f"  {name.removesuffix('-ipv6')}" in result.out for name in SCENARIOS)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("synflood", "-o", "a.pcap"), "did you mean 'syn-flood'"),
        (("-o", "a.pcap"), "a scenario is needed"),
        (("demo",), "-o demo.pcap"),
        (("demo", "-o", "a.pcap", "--seed", "-1"), "--seed must be 0 or more"),
        (("demo", "-o", "absent/a.pcap"), "absent/a.pcap: No such file"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(burstwatch, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    result = burstwatch("simulate", *words)

    assert result.status == 2 and message in result.err.splitlines()[-1]
    assert not list(tmp_path.iterdir())
