import gzip
import json
import subprocess
import sys

import pytest

from tests.captures import NOW, ethernet, ipv4, ipv6, pcap, udp
from tests.logs import LOGS

CAPTURE = pcap([ethernet(ipv4()), ethernet(ipv6(udp(), 17)), ethernet(ipv4(udp(), 17, fragment=185))])


def test_standard_input_is_read_and_a_packet_has_no_reply_counts():
    command = [sys.executable, "-m", "burstwatch.agent", "flows", "-", "--json"]
    out = subprocess.run(command, input=gzip.compress(CAPTURE), capture_output=True, check=True).stdout
    assert json.loads(out.splitlines()[0]) == {
        "time": NOW, "src": "192.0.2.1", "dst": "10.0.0.2", "sport": 1024, "dport": 80, "proto": 6, "packets": 1,
        "bytes": 40, "sampling": 1, "duration": 0, "flags": 2, "record": "packet",
    }  # fmt: skip


@pytest.mark.parametrize("source", ["capture", *LOGS])
@pytest.mark.parametrize("flags", [[], ["--json"]], ids=["csv", "json"])
def test_what_flows_writes_reads_back_the_same(burstwatch, tmp_path, source, flags):
    (tmp_path / "first").write_bytes(CAPTURE if source == "capture" else LOGS[source].encode())
    first = burstwatch("flows", tmp_path / "first", *flags)
    (tmp_path / "second").write_text(first.out)
    assert len(first.out.splitlines()) == 4 - len(flags)
    assert burstwatch("flows", tmp_path / "second", *flags) == first


def test_a_refused_file_gives_one_line_status_2_and_no_output(burstwatch, tmp_path):
    (tmp_path / "letter").write_text("Dear reader,\nthis is a letter.\n")
    for path in (tmp_path / "letter", tmp_path):
        result = burstwatch("flows", path)
        assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
        assert result.err.startswith(f"burstwatch: error: {path}: ")
