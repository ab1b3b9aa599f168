import contextlib
import http.client
import json
import re
import shutil
import socket
import subprocess
import sys
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from burstwatch.agent.outputs.metrics import MAX_CLIENTS, Metrics
from burstwatch.config.errors import InputError
from burstwatch.config.metrics import MetricsSettings
from burstwatch.config.mqtt import MqttSettings
from burstwatch.config.notify import NotifySettings, WebhookSettings
from tests.agent.service.conftest import site  # noqa: F401
from tests.conftest import ROOT
from tests.receivers import hook  # noqa: F401

# ruff: noqa: F811

RULES = ROOT / "config" / "services" / "prometheus-rules.yml"
ANY_PORT = MetricsSettings("127.0.0.1:0")
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, of Debian's prometheus")


def scrape(site, path="/metrics"):
    site.agent.report()
    with contextlib.closing(http.client.HTTPConnection(str(site.agent.addons.find(Metrics).address))) as connection:
        connection.request("GET", path)
        answer = connection.getresponse()
        return answer.read().decode() if answer.status == 200 else answer.status


def samples(site):
    families = text_string_to_metric_families(scrape(site))
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def promtool(*words, stdin=None):
    done = subprocess.run(["promtool", *words], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_flood_shows_while_it_is_open_and_stays_counted(site):
    site.start(metrics=ANY_PORT).flood(4, 500)
    during = samples(site)
    site.wait(60)
    after = samples(site)
    flood = ("burstwatch_flood_packets_per_second", "inbound", "syn_flood", "192.168.1.10")
    assert during[flood] == 500 and flood not in after
    assert [each["burstwatch_open_incidents", "syn_flood"] for each in (during, after)] == [1, 0]
    assert [after["burstwatch_incidents_total", kind] for kind in ("syn_flood", "scan")] == [1, 0]
    assert (after["burstwatch_packets_total",], after["burstwatch_bytes_total",]) == (2000, 80_000)
    assert scrape(site, "/other") == 404


def test_idle_clients_do_not_keep_prometheus_out(site):
    address = site.start(metrics=ANY_PORT).agent.addons.find(Metrics).address
    with contextlib.ExitStack() as stack:
        for _ in range(3 * MAX_CLIENTS):
            stack.enter_context(socket.create_connection((address.host, address.port)))
        assert "burstwatch_info" in scrape(site)


def test_a_port_in_use_is_an_error_and_a_reload_keeps_its_own(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = MetricsSettings(f"127.0.0.1:{taken.getsockname()[1]}")
        with pytest.raises(InputError, match=r"metrics\.listen: cannot listen on 127.*: Address already in use$"):
            site.start(metrics=settings)
    scrape(site.start())
    site.agent.reload(lambda: replace(site.settings, name="renamed"))
    assert 'agent="renamed"' in scrape(site)


def test_without_its_package_it_is_an_error_that_names_it(site, monkeypatch):
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    with pytest.raises(InputError, match="needs the Python package prometheus-client"):
        site.start(metrics=ANY_PORT)


@needs_promtool
def test_promtool_accepts_the_metrics_and_the_rules_which_use_no_others(site, hook, broker):
    site.start(metrics=ANY_PORT, mqtt=MqttSettings(broker.url), notify=NotifySettings((WebhookSettings(hook.url),)))
    site.flood()
    promtool("check", "metrics", stdin=scrape(site))
    promtool("check", "rules", RULES)
    used = set(re.findall(r"burstwatch_\w+", RULES.read_text()))
    assert used and used <= {key[0] for key in samples(site)}


_FLOOD = 'burstwatch_flood_packets_per_second{kind="syn_flood",target="10.0.0.2",direction="inbound",'
_OPENED = 'burstwatch_incidents_total{kind="syn_flood",'
# Each minute's values, the minute at which to look, and the only alert that then fires.
_STORIES = [
    ({"burstwatch_packets_total{": "0+600x40", 'burstwatch_incidents_total{kind="scan",': "0+1x40"}, 40, None),
    ({_FLOOD: "_ _ 500 500", _OPENED: "0 0 1 1"}, 3, "Flood"),
    ({_FLOOD: "_ _ 500 stale", _OPENED: "0 0 1+0x10"}, 10, None),
    ({_OPENED: "0 0 1+0x10"}, 10, "FloodBetweenScrapes"),
    ({"up{": "1 0+0x5"}, 5, "Down"),
    ({"burstwatch_last_step_timestamp_seconds{": "60+0x10"}, 10, "Down"),
    ({"burstwatch_packets_total{": "7+0x40"}, 40, "SeesNoTraffic"),
    ({"burstwatch_sampling{": "4+0x15"}, 15, "Overloaded"),
    ({"burstwatch_problems{": "1+0x15"}, 15, "NeedsAttention"),
    ({"burstwatch_notifications_lost_total{": "0 0 1"}, 2, "LosesAlerts"),
]


@needs_promtool
def test_each_rule_fires_on_its_own_trouble_alone(tmp_path):
    tests = [
        {
            "interval": "1m",
            "input_series": [
                {"series": f'{start}job="burstwatch",instance="gw"}}', "values": values}
                for start, values in series.items()
            ],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": f"{minute}m",
                    "exp_samples": [{"labels": f'{{alertname="Burstwatch{alert}"}}', "value": 1}] if alert else [],
                }
            ],
        }
        for series, minute, alert in _STORIES
    ]
    (tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    promtool("test", "rules", tmp_path / "tests.yml")
