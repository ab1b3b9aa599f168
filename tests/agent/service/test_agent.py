import threading
from contextlib import closing
from dataclasses import replace

import pytest

from burstwatch.agent.service.database import Database
from burstwatch.agent.service.history import History
from burstwatch.agent.service.live_addon import LiveAddon
from burstwatch.agent.service.registry import ADDONS, Entry
from burstwatch.agent.service.state import LEARNT, RECENT
from burstwatch.config.detect import DetectSettings
from burstwatch.config.model import ModelSettings
from burstwatch.config.mqtt import MqttSettings
from burstwatch.config.schema import parse_network
from tests.agent.events import event
from tests.broker import Subscriber

JOB = {"source": "192.168.1.50", "port": 873}

ends = pytest.mark.parametrize("clean", [True, False], ids=["stop", "crash"])


@ends
def test_a_flood_that_outlasts_a_restart_stays_one_incident(site, clean):
    site.start().flood()
    site.end(clean=clean).start().flood()
    site.wait(60)
    assert site.story() == [("open", 0), ("close", 0)] and site.events[0].boot != site.events[-1].boot


@ends
def test_a_flood_that_ended_while_the_agent_was_down_is_closed_at_its_end(site, clean):
    site.start().flood()
    site.end(clean=clean).now += 3600
    site.start()
    assert site.story() == [("open", 0), ("close", 0)] and site.events[1].end - site.events[1].start < 5


def test_baselines_and_the_secret_seed_survive_a_restart(site):
    site.start().flood(60, 20)
    before = site.agent.watch.pipeline.state()
    after = site.end().start().agent.watch.pipeline.state()
    assert before["totals"].any() and all((before[name] == after[name]).all() for name in before)
    assert {path.stat().st_mode & 0o77 for path in site.folder.iterdir()} == {0}


def test_an_incident_whose_state_is_lost_is_still_closed(site, caplog):
    site.start().flood()
    site.end()
    for name in (LEARNT, RECENT):
        (site.folder / name).write_bytes(b"damage")
    site.start()
    assert site.story()[-1] == ("close", 0) and caplog.text.count("set aside") == 2
    assert site.flood()[0].event == "open"


def test_an_event_that_a_crash_caught_half_delivered_is_delivered_once_more(site, scribe):
    site.start().end()
    with closing(History(site.folder, scribe)) as history:
        history.on_incident(cut_short := event(event="close", end=1_750_000_009))
        scribe.wait()
    site.start().end().start()
    assert site.events == [cut_short]


@ends
def test_after_normal_a_nightly_job_stays_quiet_and_a_real_flood_still_alarms(site, clean):
    (opened,) = site.start().flood(10, 1000, **JOB)[:1]
    assert site.ask("feedback", id=opened.id[:6], verdict="normal")["exception"]["sources"] == (JOB["source"],)
    site.end(clean=clean).now += 86_000
    site.start().wait(1)
    assert site.flood(10, 1200, **JOB) + site.wait(400) == []
    assert site.flood(port=JOB["port"])[0].kind == "syn_flood"
    site.wait(400)
    assert site.flood(4, 5000, **JOB)[0].event == "open"


@pytest.mark.parametrize("undo", [("revoke", {}), ("feedback", {"verdict": "attack"})], ids=["revoke", "attack"])
def test_an_exception_that_is_undone_stays_undone(site, undo):
    opened = site.start().flood(10, 1000, **JOB)[0]
    site.ask("feedback", id=opened.id, verdict="normal")
    site.ask("save")
    site.ask(undo[0], id=opened.id, **undo[1])
    site.end(clean=False).start().wait(86_000)
    assert site.ask("exceptions") == [] and site.flood(10, 1000, **JOB)[0].event == "open"


def test_the_interfaces_networks_are_local_unless_others_are_named(site):
    site.start().agent.source.networks = (own := parse_network("2001:db8:7::/64"),)
    site.until(lambda: own in site.agent.settings.detect.local)
    named = replace(site.settings, detect=DetectSettings(local=(parse_network("10.1.0.0/16"),)))
    site.agent.reload(lambda: named)
    assert site.ask("status")["local"] == ["10.1.0.0/16"]


def test_a_reload_moves_to_a_new_broker_and_name_and_keeps_open_incidents(site, broker):
    site.start().flood()
    with Subscriber(broker) as listener:
        site.agent.reload(lambda: replace(site.settings, name="new", mqtt=MqttSettings(broker.url)))
        site.wait(60)
        site.until(listener.incidents)
    assert site.story() == [("open", 0), ("close", 0)]
    assert listener.on("incident")[0].topic == "burstwatch/new/incident" and listener.incidents()[0]["agent"] == "new"


@pytest.mark.parametrize("fault", ["mqtt", "model", "state"])
def test_a_reload_that_fails_anywhere_changes_nothing(site, broker, tmp_path, fault):
    (bad := tmp_path / "bad").write_text("not what it should be")
    changes = {"mqtt": MqttSettings("mqtts://127.0.0.1", ca_file=bad), "model": ModelSettings(bad), "state": bad}
    deaf = DetectSettings(allow_targets=(parse_network("0.0.0.0/0"),))
    with Subscriber(broker) as listener:
        site.start(mqtt=MqttSettings(broker.url))
        site.agent.reload(lambda: replace(site.settings, name="new", detect=deaf, **{fault: changes[fault]}))
        site.flood()
        assert site.until(listener.incidents)[0]["agent"] == "gw"
    assert "kept the old settings" in site.ask("status")["problems"][0]
    site.agent.reload(lambda: site.settings)
    assert not site.ask("status")["problems"]


def test_a_disk_that_hangs_does_not_hold_up_detection(site, broker, monkeypatch):
    with Subscriber(broker) as listener:
        site.start(mqtt=MqttSettings(broker.url))
        freed, run = threading.Event(), Database.run
        monkeypatch.setattr(Database, "run", lambda *arguments: freed.wait(30) and run(*arguments))
        site.flood()
        site.wait(60)
        assert site.story() == [("open", 0), ("close", 0)] and not listener.incidents()
        freed.set()
        site.until(lambda: len(listener.incidents()) == 2)


def test_a_failing_addon_is_reported_once_and_stops_nothing(site, monkeypatch, caplog):
    class Faulty(LiveAddon):
        def on_flows(self, flows):
            raise RuntimeError("out of order")

        on_incident = on_flows

    monkeypatch.setitem(ADDONS, "model", Entry(lambda settings, context: Faulty()))
    site.start().flood()
    site.wait(60)
    assert site.story() == [("open", 0), ("close", 0)] and caplog.text.count("out of order") == 1
    assert "out of order" in site.ask("status")["problems"][0]
