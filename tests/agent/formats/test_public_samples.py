import json

import pytest

from burstwatch.agent.sources.files import read_flows


def test_every_sample_of_a_format_gives_its_expected_values(data, burstwatch):
    cases = json.loads((data / "formats/expected.json").read_text())
    assert {name.partition("/")[0] for name in cases} == {"captures", "flow-export", "logs"}
    for name, expected in cases.items():
        format = ["--format", "flow-export"] * name.startswith("flow-export")
        result = burstwatch("flows", data / "formats" / name, "--json", *format)
        flows = [json.loads(line) for line in result.out.splitlines()]
        totals = {key: sum(flow[key] + flow.get(f"reply_{key}", 0) for flow in flows) for key in ("packets", "bytes")}
        found = {"records": len(flows), **flows[0], **totals}
        wanted = {key: expected[key] for key in ("records", "packets", "bytes", "sampling") if key in expected}
        wanted |= expected.get("first", {})
        if "time" in wanted:
            wanted["time"] = pytest.approx(wanted["time"], abs=2e-6, rel=0)
        assert {key: found[key] for key in wanted} == wanted, name


def test_every_file_of_real_traffic_reads_whole(data, caplog):
    paths = sorted((data / "traffic").rglob("*.gz"))
    assert len(paths) > 20
    assert all(sum(map(len, read_flows(path))) for path in paths)
    # tshark finds a bogus IP version in as many frames of these two captures.
    assert [message.split(": ")[1] for message in caplog.messages] == [
        "left out 1 of 10561 frames",
        "left out 2 of 12918 frames",
    ]
