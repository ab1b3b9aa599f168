import json
import shutil
import struct
import subprocess

import numpy as np
import pytest

from burstwatch.agent.formats.frames import Frames, decode_frames
from burstwatch.agent.formats.links import RAW_IP
from burstwatch.agent.outputs import shelf
from burstwatch.agent.outputs.evidence import FLOOD_PACKETS, OTHER_PACKETS
from burstwatch.agent.outputs.headers import Headers
from burstwatch.agent.outputs.shelf import DAY_SECONDS, Shelf
from burstwatch.config.evidence import EvidenceSettings
from tests.agent.events import TARGET, THEN, event
from tests.agent.service.conftest import site  # noqa: F401
from tests.captures import ipv4, ipv6, tcp, udp
from tests.network import VICTIM, Network, needs_namespaces, wait_until
from tests.receivers import Hook, Script
from tests.running import Running

# ruff: noqa: F811

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")


def decoded(packets, times):
    sizes = np.array([len(each) for each in packets])
    buffer = np.frombuffer(b"".join(packets), np.uint8)
    return decode_frames(Frames(buffer, np.cumsum(sizes) - sizes, sizes, sizes, np.asarray(times, float), RAW_IP))


def play(site, seconds, rate, make):
    """A batch a second, as the capture gives them."""
    for _ in range(seconds):
        packets = decoded([make(number) for number in range(rate)], site.now + np.arange(rate) / rate)
        site.agent.source.on_packets(packets)
        site.agent.source.waiting = packets.flows
        site.wait(1)


def syn(number, dst=TARGET, port=80):
    return ipv4(tcp(1024 + number, port), src=f"11.0.{number // 250}.{number % 250}", dst=dst)


def kept(site):
    site.wait(60)
    site.ask("save")
    return sorted((site.folder / "evidence").glob("*"))


def read(burstwatch, *words):
    return [json.loads(line) for line in burstwatch(*words, "--json").out.splitlines()]


def fields(path, *names):
    words = ["tshark", "-n", "-r", path, "-T", "fields", *(f"-e{name}" for name in names)]
    lines = subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()
    return [tuple(line.split("\t")) for line in lines]


@pytest.mark.parametrize(("seconds", "rate"), [(8, 400), (5, 6000)])
def test_a_floods_file_is_bounded_holds_no_bystander_and_gives_scan_the_same_flood(site, burstwatch, seconds, rate):
    began = site.start().now
    bystanders = [syn(1, "192.168.1.99"), syn(1, port=22), ipv4(udp(dport=80), 17, dst=TARGET)]
    play(site, seconds, rate, lambda number: bystanders[number] if number < 3 else syn(number))
    (path,) = kept(site)
    assert path.name.endswith(f"-syn_flood-{site.events[0].id}.pcap") and path.stat().st_mode & 0o77 == 0
    flows = read(burstwatch, "flows", path)
    assert len(flows) == FLOOD_PACKETS and flows[0]["time"] < began + 0.1
    assert {(each["dst"], each["dport"], each["proto"]) for each in flows} == {(TARGET, 80, 6)}
    assert {(each["kind"], each["target"]) for each in read(burstwatch, "scan", path)} == {("syn_flood", TARGET)}
    assert site.ask("status")["facts"]["evidence"] == f"1 capture in {path.parent}"


def test_a_scans_file_is_small_and_holds_only_the_scanner(site, burstwatch):
    play(site.start(), 6, 300, lambda n: ipv4(tcp(1, n + site.now % 100 * 300), dst=TARGET) if n else syn(0))
    (path,) = kept(site)
    flows = read(burstwatch, "flows", path)
    assert "-scan-" in path.name and len(flows) == OTHER_PACKETS and {each["src"] for each in flows} == {"192.0.2.1"}


def test_a_stop_writes_what_there_is_and_a_folder_that_cannot_be_written_is_a_problem(site):
    play(site.start(), 3, 300, syn)
    site.end()
    (path,) = (site.folder / "evidence").iterdir()
    play(site.start(evidence=EvidenceSettings(folder=path / "below")), 3, 300, lambda n: syn(n, "10.9.9.9"))
    kept(site)
    assert site.ask("status")["problems"] == (f"cannot write evidence in {path}/below (Not a directory)",)


def test_it_can_be_turned_off(site):
    assert site.start(evidence=EvidenceSettings(enabled=False)).agent.source.on_packets is None


@needs_tshark
def test_tshark_reads_the_headers_and_no_payload_is_kept(tmp_path):
    private, with_options = b"PRIVATE" * 30, tcp()[:12] + b"\x60" + tcp()[13:] + struct.pack(">BBH", 2, 4, 1460)
    packets = [
        ipv4(with_options + private),
        ipv6(udp(dport=7777, payload=private), 17),
        ipv4(b"\x08" + bytes(7) + private, 1),
        ipv4(private, 17, fragment=100),
        ipv4(tcp()[:6]),
    ]
    content = Headers.of(decoded(packets, THEN + np.arange(5)[::-1] / 4), np.arange(5)).pcap()
    (tmp_path / "kept.pcap").write_bytes(content)
    rows = fields(tmp_path / "kept.pcap", "frame.cap_len", "frame.len", "tcp.options.mss_val", "udp.dstport")[::-1]
    assert b"PR" not in content
    assert [(int(row[0]), int(row[1])) for row in rows] == list(
        zip((44, 48, 28, 20, 26), map(len, packets), strict=True)
    )
    assert (rows[0][2], rows[1][3]) == ("1460", "7777")


def ids(folder):
    return sorted(int(path.stem[-12:], 16) for path in folder.glob("2*.pcap"))


def test_a_full_folder_gives_up_scans_first_then_the_oldest_flood_and_never_anothers_file(tmp_path):
    (tmp_path / "mine.pcap").write_bytes(bytes(9000))
    for day, (kind, left) in enumerate(
        [
            ("syn_flood", [0]),
            ("scan", [0, 1]),
            ("udp_flood", [0, 1, 2]),
            ("syn_flood", [0, 1, 2, 3]),
            ("syn_flood", [0, 2, 3, 4]),
            ("scan", [0, 2, 3, 4]),
            ("syn_flood", [2, 3, 4, 6]),
        ]
    ):
        Shelf(tmp_path, 4000).put(event(day, kind=kind, start=THEN + day), bytes(1000), 0)
        assert ids(tmp_path) == left
    assert (tmp_path / "mine.pcap").exists()


def test_a_days_writing_is_bounded_and_scans_cannot_use_it_up(tmp_path, monkeypatch):
    folder = Shelf(tmp_path, 4000)
    for number in range(8):
        folder.put(event(number, kind="scan" if number < 3 else "syn_flood"), bytes(1000), number)
    assert ids(tmp_path) == [0, 3, 4, 5] and "4 not written" in folder.describe()
    monkeypatch.setattr(shelf, "MAX_FILES", 2)
    folder.put(event(9), bytes(10), DAY_SECONDS)
    assert ids(tmp_path) == [5, 9]


@needs_namespaces
@needs_tshark
def test_a_real_flood_is_posted_banned_and_kept(tmp_path, burstwatch):
    script = Script(tmp_path)
    with Network(nat=True) as network, Hook(host=network.gateway) as hook:
        (tmp_path / "agent.toml").write_text(f'[notify]\ncommand = "{script.path}"\nwebhook.url = "{hook.url}"')
        with Running(tmp_path, "--config", tmp_path / "agent.toml", host=network.gateway) as agent:
            network.attacker.send("udp", network.public, port=9999, rate=2000, seconds=6, size=300)
            (path,) = wait_until(lambda: list(agent.state.glob("evidence/*.pcap")))
            wait_until(lambda: hook.taken and script.calls())
    assert hook.records()[0]["id"] in path.name
    assert script.calls()[0].split()[::3] == [VICTIM, "ban"]
    assert (VICTIM, "9999", "28", "328") in fields(path, "ip.dst", "udp.dstport", "frame.cap_len", "frame.len")
    assert {(each["kind"], each["target"]) for each in read(burstwatch, "scan", path)} == {("udp_flood", VICTIM)}
