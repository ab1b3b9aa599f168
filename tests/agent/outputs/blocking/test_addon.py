"""A block's life: its incident, the operator, and the settings."""

from dataclasses import replace

import numpy as np
import pytest

from burstwatch.agent.drill.alert import drill_events
from burstwatch.agent.outputs.blocking.ruleset import REMOVAL
from burstwatch.config.block import BlockSettings
from burstwatch.config.settings import Settings
from tests.agent.detect.traffic import NEIGHBOUR, STRANGER, T0, VICTIM, connections, packets, steady
from tests.agent.events import event
from tests.agent.outputs.blocking.conftest import GATEWAY, networks
from tests.running import Running


def flood(start, seconds, rate=1000, **shape):
    return packets(steady(rate, start, seconds), **shape)


def banning(blocker):
    blocker.play(26, connections(steady(10, 0, 26)), connections(steady(300, 20, 6), STRANGER))
    assert f"elements = {{ {STRANGER}/32 }}" in blocker.firewall.script
    return blocker


def test_an_incident_lasts_as_long_as_its_flood_is_dropped_and_the_block_as_long_as_the_incident(guarded):
    blocker = guarded()
    assert blocker.play(4, flood(0, 4))
    assert blocker.play(130, dropping=5000)
    assert [each.event for each in blocker.events] == ["open", "update", "update", "update"]
    assert blocker.play(30, dropping=3)
    assert not blocker.play(10)
    assert blocker.story() == [("open", VICTIM), ("close", VICTIM)]
    assert (blocker.events[-1].end, blocker.events[-1].pps) == (T0 + 134, 5000)
    assert blocker.firewall.script == REMOVAL


def test_a_flood_that_comes_back_into_sight_is_the_same_incident(guarded):
    blocker = guarded()
    blocker.play(4, flood(0, 4))
    blocker.play(60, dropping=1000)
    blocker.lift("all")
    assert not blocker.play(10, flood(64, 10))
    assert blocker.story() == [("open", VICTIM)]


@pytest.mark.parametrize("public_port", [80, 8080])
def test_what_is_dropped_before_nat_is_no_second_incident_but_another_flood_on_the_gateway_is(guarded, public_port):
    blocker = guarded()
    blocker.play(4, flood(0, 4))
    blocker.play(50, flood(4, 50, dst=GATEWAY, dport=public_port), dropping=1000)
    assert blocker.story() == [("open", VICTIM)]
    blocker.play(4, flood(54, 4, dst=GATEWAY, dport=public_port), flood(54, 4, 400, dst=GATEWAY, dport=22))
    assert blocker.story() == [("open", VICTIM), ("open", GATEWAY)]


def test_a_flood_that_outgrows_its_limit_only_later_is_no_second_incident_either(guarded):
    blocker = guarded()
    blocker.play(30, flood(0, 30, 120))
    blocker.play(5, flood(30, 5, dst=GATEWAY), dropping=1000)
    assert blocker.story() == [("open", VICTIM)]


def test_a_flood_on_the_gateway_beside_one_behind_it_gets_one_limit_each(guarded):
    blocker = guarded()
    blocker.play(4, flood(0, 4), flood(0, 4, 2000, dst=GATEWAY, dport=22))
    found = blocker.play(4, flood(4, 4, dst=GATEWAY), flood(4, 4, 2000, dst=GATEWAY, dport=22))
    assert sorted(text.split()[4:7:2] for text in found) == [["22", GATEWAY], ["80", VICTIM]]


def test_a_dry_run_lists_and_logs_but_has_no_firewall_and_hides_nothing(guarded, caplog):
    caplog.set_level("INFO", "burstwatch")
    blocker = guarded(mode="dry-run")
    assert blocker.play(4, flood(0, 4)) and blocker.firewall is None
    assert f"would limit SYNs to port 80 on {VICTIM}" in caplog.text
    blocker.play(4, flood(4, 4, dst=GATEWAY))
    assert blocker.story() == [("open", VICTIM), ("open", GATEWAY)]


def test_drills_and_anomalies_block_nothing(guarded):
    blocker = guarded()
    blocker.watch.emit([drill_events(T0, agent="gw")[0], event(kind="anomaly", sources=(STRANGER,))])
    assert blocker.play(3) == [] and blocker.firewall.script == REMOVAL


def test_normal_lifts_at_once_and_attack_brings_the_block_back(guarded):
    blocker = guarded()
    blocker.play(4, flood(0, 4))
    blocker.feedback(blocker.events[0], "normal")
    assert blocker.firewall.script == REMOVAL
    assert not blocker.play(4, flood(4, 4))
    blocker.feedback(blocker.events[0], "attack")
    assert VICTIM in blocker.firewall.script


@pytest.mark.parametrize("by", ["id", "address"])
def test_a_lift_holds_for_one_incident_and_no_longer(guarded, by):
    blocker = guarded()
    blocker.play(4, flood(0, 4), flood(0, 4, 900, dst=NEIGHBOUR))
    id = next(each.id for each in blocker.events if each.target == VICTIM)
    lifted = blocker.lift(id[:6].upper() if by == "id" else VICTIM)
    assert lifted == [f"limit SYNs to port 80 on {VICTIM} to 100 a second"]
    assert blocker.play(4, flood(4, 4)) == [lifted[0].replace(VICTIM, NEIGHBOUR)]
    assert blocker.play(50, flood(54, 4)) == lifted


@pytest.mark.parametrize("what", ["", "zz", "10.9.9.9", "1.2.3", "a; flush ruleset", "\x1b[2J"])
def test_a_lift_that_names_no_block_is_refused_and_changes_nothing(guarded, what):
    blocker = guarded()
    before = blocker.play(4, flood(0, 4))
    with pytest.raises(ValueError, match=r"no block has|is not an address"):
        blocker.lift(what)
    assert blocker.play(1) == before


@pytest.mark.parametrize("what", [STRANGER, "all"])
def test_a_lift_outlasts_a_restart(guarded, what):
    old = banning(guarded())
    old.lift(what)
    new = guarded()
    new.watch.pipeline.restore(old.watch.pipeline.state())
    new.restore(old.state())
    new.second = old.second
    assert new.play(8, connections(steady(300, 26, 8), STRANGER)) == []
    assert new.watch.pipeline.open_incidents()[0].time > T0 + 32


def test_the_first_releases_lifts_can_be_read(guarded):
    saved, blocker = ["91fc4832acbe", "1858144eb99f 2001:db8:5::/64"], guarded()
    blocker.restore({"lifted": np.array(saved)})
    assert blocker.state()["lifted"].tolist() == saved


def test_the_status_and_the_metrics_count_the_blocks(guarded):
    blocker = banning(guarded())
    assert blocker.facts() == {"blocking": "on, 1 block; see `burstwatch blocks`"}
    assert {each.labels["action"]: each.value for each in blocker.figures()} == {"ban": 1, "contain": 0, "limit": 0}


def test_adding_a_banned_source_to_the_allow_list_frees_it(guarded):
    blocker = banning(guarded())
    blocker.configure(replace(Settings(), block=BlockSettings("on", allow=networks("198.51.100.0/24"))))
    assert blocker.play(1) == []


def test_the_command_says_when_blocking_is_off(tmp_path, burstwatch):
    with Running(tmp_path, "--follow", tmp_path / "conn.log") as agent:
        assert burstwatch("blocks", "--state", agent.state).out.startswith("Blocking is off.")
        assert burstwatch("blocks", "--json", "--state", agent.state).out == ""
