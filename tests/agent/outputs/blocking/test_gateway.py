"""The real agent, nft and kernel, on a gateway between namespaces."""

import json
import time

import pytest

from tests.agent.outputs.blocking.rig import BOT, BOT6, CLIENT, CLIENT6, NEIGHBOUR, REMOTE, RESOLVER, Rig
from tests.network import ATTACKER, VICTIM, VICTIM6, WAN, needs_namespaces, wait_until

pytestmark = needs_namespaces


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as made:
        yield made


def slowly(condition, seconds=60):
    """For conditions that cost a process or a request."""
    return wait_until(lambda: condition() or time.sleep(0.3), seconds)


def dropping(agent, action):
    """The first such block, once it has dropped something."""
    return slowly(lambda: [each for each in blocks(agent) if each["action"] == action and each["dropped"]])[0]


def blocks(agent):
    return agent.ask("blocks")["blocks"]


def story(agent):
    return [(each["event"], each["target"]) for each in agent.printed() if each["event"] != "update"]


def test_requests_fail_under_a_flood_succeed_once_the_agent_acts_and_the_rules_go_with_the_incident(rig, burstwatch):
    rig.bottleneck(queue_seconds=6)  # So long that it stays full while a busy machine holds up the sender.
    agent = rig.agent("dry-run")
    assert len(rig.requests(10)) == 10

    flood = rig.attacker.send("syn", rig.public, rate=3000, seconds=90)
    slowly(lambda: blocks(agent))
    assert f"would limit SYNs to port 80 on {VICTIM} to 100" in burstwatch("blocks", "--state", agent.state).out
    assert len(rig.requests()) <= 5
    assert not rig.table()

    rig.settings("on")
    agent.reload()
    slowly(lambda: rig.requests(1))
    before = dropping(agent, "limit")["dropped"]
    assert len(rig.requests()) == 20
    slowly(lambda: blocks(agent)[0]["dropped"] > before + 3000)  # The flood was still on.

    flood.kill()
    slowly(lambda: story(agent)[-1][0] == "close", 90)
    slowly(lambda: not rig.table())
    assert story(agent) == [("open", VICTIM), ("close", VICTIM)]
    assert burstwatch("blocks", "--state", agent.state).out == "No blocks.\n"


def test_a_flood_in_the_resolvers_name_is_held_back_and_the_resolver_still_answers(rig, burstwatch):
    rig.bottleneck(queue_seconds=0.5)
    agent = rig.agent("on")
    never = burstwatch("blocks", "--never", "--json", "--state", agent.state).out.splitlines()
    reasons = {each["address"]: each["why"] for each in map(json.loads, never)}
    assert [reasons[each] for each in (RESOLVER, ATTACKER, WAN)] == ["a resolver", "a next hop", "this gateway"]

    rig.attacker.send("udp", rig.public, port=9999, rate=2000, seconds=60, source=RESOLVER)
    dropping(agent, "limit")
    assert slowly(agent.printed)[0]["sources"] == [RESOLVER]
    slowly(lambda: rig.queries(rig.victim, VICTIM, (RESOLVER, 53), 1))  # The queue has room again.
    assert [(each["action"], each["sources"]) for each in blocks(agent)] == [("limit", [])]
    assert len(rig.queries(rig.victim, VICTIM, (RESOLVER, 53))) == 10
    assert len(rig.queries(rig.gateway, WAN, (RESOLVER, 53))) == 10
    assert len(rig.queries(rig.attacker, CLIENT, (rig.public, 9999))) == 10
    assert len(rig.requests(10)) == 10
    assert story(agent) == [("open", VICTIM)]

    assert agent.stop() == 0
    assert not rig.table()


def test_incidents_stay_open_though_the_blocks_hide_their_floods_from_conntrack(rig):
    rig.gateway.sysctl("netfilter/nf_conntrack_acct", 1)
    agent = rig.agent("on", "--conntrack", more="expire_seconds = 10\nrate = 10")
    assert rig.requests(3)
    rig.victim.send("udp", REMOTE, rate=400, seconds=110, source=VICTIM)
    rig.attacker.send("syn", rig.public, rate=400, seconds=110)
    block = dropping(agent, "contain")
    assert (block["sources"], block["targets"]) == ([VICTIM], [REMOTE])
    rig.gateway.run("conntrack", "--delete", "--orig-dst", REMOTE)  # The one entry that it made before.
    assert len(rig.queries(rig.victim, NEIGHBOUR, (REMOTE, 80), 3)) == 3
    assert len(rig.queries(rig.victim, VICTIM, (RESOLVER, 53), 3)) == 3

    # Past the pause that ends an incident, and several times the life of an entry.
    slowly(lambda: all(each["dropped"] > 400 * 45 for each in blocks(agent)), 90)
    assert not rig.gateway.run("conntrack", "--dump", "--orig-src", VICTIM, "--orig-dst", REMOTE)
    assert sorted(story(agent)) == [("open", VICTIM), ("open", REMOTE)]
    assert [each["action"] for each in blocks(agent)] in (["contain", "limit"], ["limit", "contain"])


@pytest.mark.parametrize(("bot", "client", "flags"), [(BOT, CLIENT, []), (BOT6, CLIENT6, ["--conntrack"])])
def test_a_source_of_real_connections_is_banned_until_the_operator_lifts_it(rig, burstwatch, bot, client, flags):
    rig.gateway.sysctl("netfilter/nf_conntrack_acct", 1)
    rig.gateway.run("nft", "table ip6 track { chain every { type filter hook forward priority 0; ct state new; }; }")
    agent = rig.agent("on", *flags)
    assert len(rig.requests(200, client)) == 200  # A history, without which a busy server is taken for normal.
    with rig.connecting(bot, rate=250):
        assert dropping(agent, "ban")["sources"] == [bot]
        assert not rig.requests(1, bot)
        assert len(rig.requests(5, client)) == 5
        assert burstwatch("blocks", "--lift", bot, "--state", agent.state).out == f"Lifted: ban {bot}\n"
        slowly(lambda: bot not in rig.table())
        assert len(rig.requests(30, bot)) == 30
    assert [event for event, _ in story(agent)] == ["open"]


def test_entries_return_after_a_firewall_reload_and_expire_after_the_agent_is_killed(tmp_path):
    with Rig(tmp_path, nat=False) as rig:
        agent = rig.agent("on", more="expire_seconds = 10")
        rig.attacker.send("icmp", VICTIM6, rate=500, seconds=100)
        assert dropping(agent, "limit")["targets"] == [VICTIM6]
        rig.gateway.run("nft", "flush ruleset")
        slowly(rig.table)
        assert len(rig.requests(3, CLIENT6)) == 3

        agent.kill()
        slowly(lambda: "expires" not in rig.gateway.run("nft", "list", "set", "inet burstwatch", _targets(rig)))
        counters = rig.gateway.run("nft", "list counters")
        before = rig.delivered()
        slowly(lambda: rig.delivered() > before + 500)
        assert rig.gateway.run("nft", "list counters") == counters

        rig.attacker.processes[-1].kill()
        agent.start()
        assert not rig.table()


def _targets(rig):
    return next(word for word in rig.gateway.run("nft", "-t", "list ruleset").split() if word.startswith("to_"))


def test_without_the_capability_the_agent_says_so_once_and_goes_on_detecting(rig, burstwatch):
    agent = rig.agent("on", before=("setpriv", "--bounding-set=-net_admin"))
    rig.attacker.send("syn", rig.public, rate=1000, seconds=60)
    assert not slowly(lambda: blocks(agent))[0]["enforced"]
    assert slowly(lambda: story(agent)) == [("open", VICTIM)]
    assert agent.log.count("grant CAP_NET_ADMIN") == 1
    assert "grant CAP_NET_ADMIN" in burstwatch("status", "--state", agent.state).out
    listed = burstwatch("blocks", "--state", agent.state)
    assert "would limit" in listed.out and "grant CAP_NET_ADMIN" in listed.err
    assert not rig.table()
