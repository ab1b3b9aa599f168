import json
import re

import pytest

from burstwatch.agent.outputs import home_assistant
from burstwatch.config.errors import InputError
from burstwatch.config.home_assistant import HomeAssistantSettings
from burstwatch.config.mqtt import MqttSettings
from tests.agent.service.conftest import site  # noqa: F401
from tests.broker import Mosquitto, Subscriber
from tests.conftest import ROOT
from tests.network import wait_until

# ruff: noqa: F811

DISCOVERY_TOPIC = r"homeassistant/(binary_sensor|sensor)/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config"


@pytest.fixture(autouse=True)
def _quick_reconnection(monkeypatch):
    monkeypatch.setattr(home_assistant, "RECONNECT_SECONDS", (0.05, 0.2))


def shown(listener):
    """Each entity's state and attributes by its name, worked out as Home Assistant's manual says."""
    latest, entities = {each.topic: each.payload.decode() for each in listener.messages}, {}
    for config in (json.loads(payload) for topic, payload in latest.items() if re.fullmatch(DISCOVERY_TOPIC, topic)):
        if latest.get(config["availability_topic"]) != "online":
            entities[config["name"]] = "unavailable", {}
            continue
        state = json.loads(latest[config["state_topic"]])
        value = re.fullmatch(r"{{ value_json\.(\w+) }}", config["value_template"])[1]
        attributes = re.fullmatch(r"{{ value_json\.(\w+) \| tojson }}", config.get("json_attributes_template", ""))
        entities[config["name"]] = str(state[value]), state[attributes[1]] if attributes else {}
    return entities


def flood_is(listener, state):
    return lambda: len(entities := shown(listener)) == 6 and entities["Flood"][0] == state


def test_a_flood_turns_the_sensor_on_and_off_and_a_stop_makes_it_unavailable(site, broker):
    with Subscriber(broker, "homeassistant/#") as listener:
        site.start(name="gw.home", home_assistant=HomeAssistantSettings(broker=broker.url))
        site.until(flood_is(listener, "OFF"))
        assert shown(listener)["Incident"] == ("Quiet", {})
        site.flood()
        site.until(flood_is(listener, "ON"))
        entities = shown(listener)
        assert entities["Incident"][0] == "SYN flood on 192.168.1.10, tcp port 80"
        assert (entities["Flood"][1]["target"], entities["Open incidents"][0]) == ("192.168.1.10", "1")
        site.wait(60)
        site.until(flood_is(listener, "OFF"))
        site.end()
        wait_until(flood_is(listener, "unavailable"))
    configs = [json.loads(each.payload) for each in listener.on("config")]
    assert len({each["unique_id"] for each in configs}) == 6
    assert {tuple(each["device"]["identifiers"]) for each in configs} == {("burstwatch_gw.home",)}


def test_it_all_outlives_a_restart_of_home_assistant_or_of_a_forgetful_broker(site, broker):
    site.start(mqtt=MqttSettings(broker.url), home_assistant=HomeAssistantSettings(enabled=True))
    for _ in range(2):
        site.until(lambda: site.ask("status")["facts"]["discovery"].endswith(", connected"))
        with Subscriber(broker, "homeassistant/#") as late:
            site.until(flood_is(late, "OFF"))
        broker.kill()
        site.until(lambda: site.ask("status")["problems"])
        broker.start()


@pytest.mark.parametrize("allowed", [False, True])
def test_the_fleets_acl_needs_one_more_line_and_the_status_says_which(site, tmp_path, monkeypatch, allowed):
    monkeypatch.setattr(home_assistant, "ECHO_SECONDS", 30 if allowed else 0.3)
    acl = (ROOT / "config" / "services" / "mosquitto.acl").read_text()
    (tmp_path / "acl").write_text("pattern readwrite homeassistant/+/%u/#\n" * allowed + acl)
    with Mosquitto(tmp_path, f"acl_file {tmp_path / 'acl'}") as broker:
        site.start(mqtt=MqttSettings(broker.url, "gw"), home_assistant=HomeAssistantSettings(enabled=True))
        outcome = ", connected" if allowed else "let this agent read and write homeassistant/+/gw/#"
        site.until(lambda: site.ask("status")["facts"]["discovery"].endswith(outcome))
        site.until(lambda: site.ask("status")["facts"]["broker"].endswith(", connected"))
        assert bool(site.ask("status")["problems"]) != allowed


def test_it_needs_a_broker(site):
    with pytest.raises(InputError, match=r"needs home_assistant\.broker or mqtt\.broker"):
        site.start(home_assistant=HomeAssistantSettings(enabled=True))
