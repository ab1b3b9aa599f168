import json
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import describe

INCIDENT = Incident(
    id="a1",
    event="close",
    time=1_700_000_060,
    start=1_700_000_000.25,
    end=1_700_000_020.25,
    kind="syn_flood",
    severity="warning",
    direction="inbound",
    target="192.168.1.10",
    port=443,
    protocol="tcp",
    sources=("198.51.100.1", "198.51.100.2"),
    source_count=31_415,
    pps=2000,
    bps=960_000,
    reason="It got too many SYNs.",
)


def test_a_record_has_rfc_3339_times_and_comes_back_whole():
    record = json.loads(INCIDENT.to_json())
    assert (record["v"], record["start"], "drill" in record) == (1, "2023-11-14T22:13:20.250Z", False)
    assert Incident.from_record(record) == INCIDENT


@given(st.text(max_size=3000), st.integers(0, 40))
def test_an_event_never_passes_a_kilobyte(reason, count):
    long = ("2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff",) * count
    line = replace(INCIDENT, reason=reason, sources=long, targets=long).to_json()
    assert len(line.encode()) <= 1000
    assert reason.startswith(json.loads(line)["reason"])


def test_the_report_reads_as_a_paragraph():
    assert describe(INCIDENT).splitlines() == [
        "SYN flood on 192.168.1.10, tcp port 443  [warning, inbound, id a1]",
        "  when  2023-11-14 22:13:20 UTC, for 20 s",
        "  from  about 31,000 addresses, among them 198.51.100.1, 198.51.100.2",
        "  peak  2,000 packets/s, 960 kbit/s",
        "  why   It got too many SYNs.",
    ]


def test_text_from_outside_cannot_steer_the_terminal():
    assert "\\x1b[2J\\n" in describe(replace(INCIDENT, reason="\x1b[2J\n"))
