"""The rules in a real kernel. nft runs only inside the test's namespaces."""

import pytest

from burstwatch.agent.flows import ICMP, ICMPV6, TCP, UDP
from burstwatch.agent.outputs.blocking import firewall
from burstwatch.agent.outputs.blocking.block import Block
from burstwatch.agent.outputs.blocking.counters import read_counters
from burstwatch.agent.outputs.blocking.ruleset import REMOVAL, script
from burstwatch.agent.outputs.blocking.signature import Signature
from burstwatch.agent.outputs.blocking.site import Site
from tests.agent.outputs.blocking.conftest import networks
from tests.agent.outputs.blocking.rig import BOT, CLIENT, CLIENT6, REMOTE, RESOLVER, Rig
from tests.network import ATTACKER6, VICTIM, VICTIM6, WAN, needs_namespaces, sent, wait_until

pytestmark = needs_namespaces


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("rig")) as made:
        yield made


def enforce(rig, *blocks, allow=()):
    made = [Block(name=f"ab_{at}", incident="ab", **{"version": 4} | each) for at, each in enumerate(blocks)]
    with rig.gateway.inside():
        site = Site.survey([(each, "allowed") for each in networks(*allow)], [])
        firewall.nft(script(made, site, 60))


def limit(target, signature):
    version = 6 if ":" in target else 4
    return {"action": "limit", "version": version, "targets": networks(target), "signature": signature, "rate": 20}


@pytest.mark.parametrize(
    ("kind", "named", "signature", "one_source"),
    [
        ("syn", VICTIM, Signature(TCP, True, 80), True),
        ("syn", WAN, Signature(TCP, True, 80), False),
        ("syn", VICTIM6, Signature(TCP, True), False),
        ("ack", VICTIM, Signature(TCP, False, 80), False),
        ("ack", VICTIM6, Signature(TCP, False), True),
        ("udp", "192.168.7.0/24", Signature(UDP, False, 80), False),
        ("udp", VICTIM6, Signature(UDP), True),
        ("icmp", VICTIM6, Signature(ICMPV6), True),
    ],
)
def test_a_limit_holds_a_flood_to_about_its_rate_and_lets_a_client_in(rig, kind, named, signature, one_source):
    six = ":" in named
    enforce(rig, limit(named, signature))
    rig.gateway.run("conntrack", "--flush")
    before, source = rig.delivered(), ("2001:db8:9::9" if six else "198.51.100.9") if one_source else None
    report = sent(rig.attacker.send(kind, VICTIM6 if six else rig.public, rate=2000, seconds=0.3, source=source))
    assert 10 <= rig.delivered() - before <= 30 + 20 * report["seconds"] < report["sent"] / 4
    assert rig.requests(1, CLIENT6 if six else CLIENT)


def test_an_answered_syn_does_not_open_the_way_for_a_flood_of_acks(rig):
    enforce(rig, limit(VICTIM, Signature(TCP)))
    sent(rig.attacker.send("syn", rig.public, rate=100, seconds=0.01, source="198.51.100.10"))
    before = rig.delivered()
    report = sent(rig.attacker.send("ack", rig.public, rate=2000, seconds=0.3, source="198.51.100.10"))
    assert rig.delivered() - before <= 30 + 20 * report["seconds"]


def test_what_the_firewall_drops_anyway_takes_nothing_from_a_port_forward(rig):
    enforce(rig, limit(WAN, Signature(UDP)))
    before = rig.received(rig.gateway, "wan0")
    flood = rig.attacker.send("udp", WAN, port=5000, rate=2000, seconds=30)
    wait_until(lambda: rig.received(rig.gateway, "wan0") > before + 200)
    assert len(rig.queries(rig.attacker, CLIENT, (WAN, 9999))) == 10
    flood.kill()


def test_answers_that_were_asked_for_pass_a_limit_on_their_own_signature(rig):
    enforce(rig, *(limit(each, Signature(UDP, source_port=53)) | {"rate": 2} for each in (VICTIM, WAN)))
    assert len(rig.queries(rig.victim, VICTIM, (RESOLVER, 53))) == 10
    assert len(rig.queries(rig.gateway, WAN, (RESOLVER, 53))) == 10


def test_the_other_signatures_are_understood(rig):
    others = Signature(ICMP), Signature(47), Signature(UDP, source_port=53), Signature(ICMPV6)
    enforce(rig, *(limit(target, each) | {"spares_inside": True} for each in others for target in (VICTIM, VICTIM6)))
    assert rig.table().count("chain limit_") == 8


def test_the_allow_list_passes_a_limit_and_a_ban(rig):
    ban = {"action": "ban", "sources": networks("203.0.113.0/24")}
    enforce(rig, ban, limit(VICTIM, Signature(UDP)), allow=[CLIENT, "203.0.113.48/29"])
    before = rig.delivered()
    assert sent(rig.attacker.send("udp", rig.public, rate=1000, seconds=0.2, source=CLIENT))["sent"] == 200
    assert rig.delivered() - before >= 200
    assert rig.requests(1, CLIENT) and not rig.requests(1, BOT)


def test_the_next_hop_passes_a_ban_on_its_network(rig):
    enforce(rig, {"action": "ban", "version": 6, "sources": networks("2001:db8:1::/64")})
    assert rig.requests(1, ATTACKER6) and not rig.requests(1, CLIENT6)


def test_containing_a_network_leaves_the_allow_list_within_reach(rig):
    contain = {"action": "contain", "sources": networks(VICTIM), "targets": networks("203.0.113.0/24")}
    enforce(rig, contain | {"signature": Signature(UDP)}, allow=[REMOTE])
    assert rig.queries(rig.victim, VICTIM, (REMOTE, 80), 1)
    enforce(rig, contain | {"signature": Signature(UDP)})
    assert not rig.queries(rig.victim, VICTIM, (REMOTE, 80), 1)


def test_our_counters_are_read_and_no_others(rig):
    enforce(rig, {"action": "ban", "sources": networks(BOT)}, limit(VICTIM6, Signature(UDP)))
    rig.gateway.run("nft", "add table inet other; add counter inet other dropped_other")
    report = sent(rig.attacker.send("udp", rig.public, rate=1000, seconds=0.3, source=BOT))
    with rig.gateway.inside():
        assert read_counters() == {"ab_0": report["sent"], "ab_1": 0}
        firewall.nft(REMOVAL)
        assert read_counters() == {}


def test_nfts_complaint_becomes_one_line(rig):
    with rig.gateway.inside(), pytest.raises(firewall.NftError, match=r"^nft failed \(.*No such file or directory\)$"):
        firewall.nft("delete table inet absent")


def test_a_missing_nft_is_named_with_the_remedy(rig, monkeypatch):
    monkeypatch.setattr(firewall.shutil, "which", lambda *_, **__: None)
    with rig.gateway.inside():
        made = firewall.Firewall()
        made.close()
    assert made.problem == "cannot block: nft was not found: install nftables; detection goes on"
