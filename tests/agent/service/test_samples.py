"""State folders as releases have left them. A sample is never changed: a new format gets a new one."""

import shutil
from pathlib import Path

from burstwatch.config.mqtt import MqttSettings
from tests.agent.events import THEN
from tests.broker import Subscriber

SAMPLES = Path(__file__).with_name("samples")


def test_an_agent_goes_on_from_a_folder_of_version_1(site, broker, caplog):
    shutil.copytree(SAMPLES / "v1", site.folder, dirs_exist_ok=True)
    site.now = THEN + 90
    with Subscriber(broker) as listener:
        site.start(mqtt=MqttSettings(broker.url))
        assert site.agent.watch.pipeline.state()["totals"].any()
        assert [each["port"] for each in site.ask("exceptions")] == [873]
        assert [(each["port"], each["event"]) for each in site.ask("incidents")] == [(873, "close"), (80, "open")]
        site.flood()
        site.wait(60)
        site.until(lambda: len(listener.incidents()) == 4 and any(each.start == THEN for each in listener.summaries()))
    assert [each["event"] for each in listener.incidents()] == ["open", "close", "open", "close"]
    assert "set aside" not in caplog.text
