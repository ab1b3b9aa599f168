from types import SimpleNamespace

import numpy as np
import pytest

from burstwatch.agent import addresses
from burstwatch.agent.doctor import host, offload
from burstwatch.agent.doctor.traffic import judge_directions
from burstwatch.agent.flows import ACK, SYN, TCP, Flows
from burstwatch.agent.formats import netlink
from burstwatch.config.detect import PRIVATE_RANGES

FAR, HOST, ADMIN = "11.0.0.1", "192.168.1.5", "192.168.1.9"
LOGIN = [(ADMIN, HOST, ACK), (HOST, ADMIN, ACK)]


@pytest.mark.parametrize(
    ("rows", "verdict", "words"),
    [
        ([(FAR, HOST, ACK), (HOST, FAR, ACK)], "ok", "both directions"),
        ([(FAR, HOST, ACK), *LOGIN], "warn", "only inbound"),
        ([(HOST, FAR, ACK)], "warn", "only outbound"),
        ([(FAR, "12.0.0.1", ACK)], "warn", "only one direction"),
        ([(FAR, HOST, SYN)], "warn", "too little"),
        (LOGIN, "warn", "no conversation with the outside"),
        ([], "warn", "none came in 5 s"),
    ],
)
def test_directions_are_judged_by_what_crosses_the_gateway(rows, verdict, words):
    src, dst, flags = ([row[column] for row in rows] for column in range(3))
    ends = {"src": addresses.pack(src), "dst": addresses.pack(dst)}
    flows = Flows.of(np.zeros(len(rows)), proto=TCP, flags=flags, packets=50, **ends)
    finding = judge_directions(flows, PRIVATE_RANGES, "interfaces", 5)
    assert (finding.verdict, bool(finding.fix)) == (verdict, verdict != "ok")
    assert words in finding.text


@pytest.mark.parametrize(
    ("flags", "conntrack", "words"),
    [(0, False, ["past bridge"]), (3, False, ["in hardware"]), (1, True, ["without counting"]), (3, True, [])],
)
def test_a_flowtable_matters_as_far_as_it_hides_packets_from_this_source(flags, conntrack, words):
    body = netlink.ANY_FAMILY + netlink.attribute(2, b"ft\0") + netlink.attribute(7, flags.to_bytes(4))
    found = list(offload.judge_flowtables([body], conntrack=conntrack))
    assert all(
        each.text.startswith("flowtable ft ") and word in each.text for each, word in zip(found, words, strict=True)
    )


def test_a_chip_makers_fast_path_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(offload, "MODULES", tmp_path)
    monkeypatch.setattr(offload, "_flowtables", list)
    (tmp_path / "shortcut_fe").mkdir()
    assert ["shortcut_fe" in each.text for each in offload.check_offload([], conntrack=False)] == [True]


@pytest.mark.parametrize(
    ("now", "state", "verdict", "words"),
    [(86400, 0, "warn", "1970-01-02"), (2e9, 5, "warn", "nothing keeps it right"), (2e9, 0, "ok", "synchronized")],
)
def test_a_clock_must_be_set_and_kept_right(monkeypatch, now, state, verdict, words):
    monkeypatch.setattr(host, "time", SimpleNamespace(time=lambda: now))
    monkeypatch.setattr(host, "_clock_state", lambda: state)
    assert host.check_clock().verdict == verdict and words in host.check_clock().text


def test_a_state_folder_must_be_a_folder_with_room_on_a_disk(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert host.check_state(tmp_path / "file" / "state").verdict == "fail"
    for kind, verdict in ("ext4", "ok"), ("tmpfs", "warn"):
        mounts = [SimpleNamespace(mountpoint="/", fstype="overlay"), SimpleNamespace(mountpoint=tmp_path, fstype=kind)]
        monkeypatch.setattr(host.psutil, "disk_partitions", lambda all, mounts=mounts: mounts)
        assert host.check_state(tmp_path / "new" / "state").verdict == verdict
    monkeypatch.setattr(host, "MIN_FREE_BYTES", 1 << 60)
    assert "has only" in host.check_state(tmp_path).text
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
