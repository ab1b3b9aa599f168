import shutil
import subprocess

import numpy as np
import pytest

from burstwatch.agent.flows import Flows
from burstwatch.agent.simulate import busy
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.floods import VECTORS, flood
from burstwatch.agent.simulate.pcap import write_pcap
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import play, play_flows
from burstwatch.agent.sources.files import read_flows

START = 1_750_000_000


@pytest.fixture(scope="module")
def everything():
    """A little of every kind of packet, over both IP versions."""
    rng = np.random.default_rng(0)
    site = Site.draw(rng)
    floods = [flood(rng, name, site.host(0, version), 150, START, START + 1) for name in VECTORS for version in (4, 6)]
    return [*background(site, START, START + 20), *floods, *busy.speed_test(rng, site.host(1), START, 5, seconds=2)]


@pytest.fixture(scope="module")
def capture(everything, tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "everything.pcap"
    with path.open("wb") as file:
        write_pcap(play(everything), file)
    return path


def test_the_file_reads_back_as_the_batches(everything, capture):
    played, read = Flows.join(list(play_flows(everything))), Flows.join(list(read_flows([str(capture)])))

    assert np.abs(read.time - played.time).max() < 1e-6
    for name in vars(played).keys() - {"time"}:
        assert np.array_equal(getattr(read, name), getattr(played, name)), name


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_finds_no_fault_but_the_resets_that_are_meant(everything, capture):
    checks = [word for layer in ("ip", "tcp", "udp") for word in ("-o", f"{layer}.check_checksum:TRUE")]
    fields = ["-T", "fields", "-e", "_ws.expert.severity", "-e", "_ws.expert.message", "-e", "tcp.checksum.status"]
    out = subprocess.run(["tshark", "-nr", capture, *checks, *fields], capture_output=True, text=True, check=True)
    rows = [line.split("\t") for line in out.stdout.splitlines()]
    warning = 0x600000
    faults = {text for levels, text, _ in rows if levels and max(map(int, levels.split(","))) >= warning}

    assert len(rows) == sum(map(len, play(everything)))
    assert faults == {"Connection reset (RST)"}
    assert sum(verified == "1" for *_, verified in rows) > 3000
