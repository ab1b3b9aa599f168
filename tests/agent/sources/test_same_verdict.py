"""The same simulated traffic gets the same verdict through every format, sampled, one-sided or late as it may be."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from burstwatch.agent import addresses
from burstwatch.agent.flows import ACK, PSH, RST, TCP, Flows
from burstwatch.agent.simulate import busy, views
from burstwatch.agent.simulate.script import Script
from burstwatch.agent.sources import follow
from burstwatch.config.detect import PRIVATE_RANGES
from tests.agent.sources import feeds
from tests.agent.sources.listening import turn

FEEDS = {
    "packets": lambda packets: ((flows, flows.time[-1]) for flows in packets),
    "inbound packets": lambda packets: FEEDS["packets"](one_side(packets, inbound=True)),
    "v5": lambda packets: feeds.netflow(packets, "v5"),
    "v9": lambda packets: feeds.netflow(packets, "v9"),
    "ipfix": lambda packets: feeds.netflow(packets, "ipfix"),
    "v9 once a minute": lambda packets: feeds.netflow(packets, "v9", every=60),
    "inbound v5": lambda packets: feeds.netflow(one_side(packets, inbound=True), "v5"),
    "ipfix of 1 in 10": lambda packets: feeds.netflow(views.sampled(packets, 10), "ipfix"),
    "sflow of 1 in 16": lambda packets: feeds.sflow(packets, 16),
}
POORER_FEEDS = {
    "outbound packets": lambda packets: FEEDS["packets"](one_side(packets, inbound=False)),
    "outbound v9": lambda packets: feeds.netflow(one_side(packets, inbound=False), "v9"),
    "v5 of 1 in 1000": lambda packets: feeds.netflow(views.sampled(packets, 1000), "v5"),
    "inbound ipfix of 1 in 100 once a minute": lambda packets: feeds.netflow(
        views.sampled(one_side(packets, inbound=True), 100), "ipfix", every=60
    ),
    "sflow of 1 in 512": lambda packets: feeds.sflow(packets, 512),
    "inbound sflow of 1 in 128": lambda packets: feeds.sflow(one_side(packets, inbound=True), 128),
}
RATE, SECONDS = 1000, 6


def one_side(packets, inbound):
    return filter(len, views.one_direction(packets, PRIVATE_RANGES, inbound=inbound))


def peak(packets, target):
    """The most packets that the target got in one second."""
    flows = Flows.join(packets)
    seconds = flows.time[(flows.dst == addresses.pack([target])).all(axis=1)].astype(int)
    return np.bincount(seconds - seconds.min()).max()


@cache
def traffic(name):
    """Packets, and the floods among them."""
    script = Script(np.random.default_rng(1))
    start, host = script.after(20), script.host()
    if name == "speed test":
        script.add(*busy.speed_test(script.rng, host, start, 80))
    elif name == "quic download":
        script.add(busy.quic_download(script.rng, host, start, 40, 15))
    else:
        script.attack(name, host, RATE, start, SECONDS)
    script.everyday(start + 30)
    scenario = script.finish(name, 1)
    return list(scenario.flows()), scenario.expected


@pytest.fixture
def deliver(opened, tmp_path, monkeypatch):
    def followed(packets):
        monkeypatch.setattr(follow, "BATCH_SECONDS", 0.01)
        source, records = opened(follow=tmp_path / "conn.log"), Flows.join(list(views.log_records(packets)))
        (tmp_path / "conn.log").write_text(feeds.ZEEK_HEADER + feeds.zeek_rows(records))
        while source.health().seen < len(records):
            yield turn(source)[0], source.delivered

    return lambda feed, packets: (FEEDS | POORER_FEEDS | {"followed log": followed})[feed](packets)


@pytest.mark.parametrize(
    ("vector", "feed"),
    [
        *product(["syn", "udp-spoofed", "icmp", "ntp"], [*FEEDS, "followed log"]),
        # Only a source that would show the answers can tell one flow from a download.
        *product(["udp"], ["packets", "v5", "v9", "ipfix", "v9 once a minute", "followed log"]),
    ],
)
def test_a_flood_is_the_same_incident(deliver, vector, feed):
    packets, (flood,) = traffic(vector)
    found = feeds.incidents(deliver(feed, packets))
    assert [(each.kind, each.target, each.direction) for each in found] == [(flood.kind, flood.target, "inbound")]
    # The detector counts a flow's first quarter of a second with the next. A second's sample is some 60 packets, which
    # vary by an eighth, and the NTP flood's records hold trains of packets that an even spread puts elsewhere.
    tolerance = 0.4 if "1 in" in feed or (vector == "ntp" and "packets" not in feed) else 0.25
    assert found[0].pps == pytest.approx(peak(packets, flood.target), rel=tolerance)
    assert (found[0].start, found[0].end) == pytest.approx((flood.start, flood.end), abs=2.5)


@pytest.mark.parametrize("feed", [*FEEDS, *POORER_FEEDS, "followed log"])
@pytest.mark.parametrize("name", ["speed test", "quic download"])
def test_a_full_line_is_no_incident(deliver, name, feed):
    deliveries = list(deliver(feed, traffic(name)[0]))
    flows = Flows.join([flows for flows, _ in deliveries])
    assert ((flows.packets + flows.reply_packets) * flows.sampling).sum() > 4000
    assert [each.reason for each in feeds.incidents(deliveries)] == []


@pytest.mark.parametrize("data_flags", [ACK, ACK | PSH])
def test_a_sampled_download_that_ends_in_a_reset_is_no_incident(data_flags):
    ends, ports = addresses.pack(["192.168.7.2", "203.0.113.2"]), np.array([52596, 5201])
    counts = {"flags": [ACK | RST, data_flags], "packets": [367, 390], "bytes": [19084, 24195400], "sampling": 5}
    flows = Flows.of(
        [1e9] * 2, duration=2, src=ends, dst=ends[::-1], sport=ports, dport=ports[::-1], proto=TCP, **counts
    )
    assert [each.reason for each in feeds.incidents([(flows, 1e9 + 4)])] == []
