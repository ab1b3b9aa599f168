import json
import socket
import ssl
import urllib.request

import pytest

from burstwatch.config.server import Endpoint, ServerSettings
from burstwatch.server import certificates
from burstwatch.server.service import running
from burstwatch.server.store import facts
from tests.network import wait_until
from tests.server.running import Heard

ANY_PORTS = {"listen": "127.0.0.1:0", "mqtt_listen": "127.0.0.1:0"}


def get(url, context=None):
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    with urllib.request.build_opener(*handlers).open(url, timeout=30) as answer:
        return json.load(answer)


def test_a_scanned_flood_shows_in_the_api_with_nothing_set_up(burstwatch, tmp_path):
    heard = Heard()
    burstwatch("simulate", "small-syn-flood", "-o", tmp_path / "flood.pcap")
    with running(ServerSettings(data=tmp_path / "new", **ANY_PORTS), [heard]) as service:
        with service.database.read() as connection:
            broker = facts.get(connection, "broker")
        printed = burstwatch("scan", tmp_path / "flood.pcap", "--json", "--broker", broker).out.splitlines()
        (item,) = get(f"{service.dashboard}/api/incidents")["items"]
        wait_until(lambda: len(heard.events) == len(printed))
    assert json.loads(printed[-1]).items() <= item.items()


def test_the_dashboard_can_speak_https(tmp_path):
    authority = certificates.authority_in(tmp_path)
    (tmp_path / "web.pem").write_bytes(authority.issue(["127.0.0.1"]))
    with running(ServerSettings(data=tmp_path, cert_file=tmp_path / "web.pem", **ANY_PORTS)) as service:
        assert service.dashboard.startswith("https://")
        assert (
            get(f"{service.dashboard}/api/incidents", ssl.create_default_context(cadata=authority.pem))["items"] == []
        )


@pytest.mark.parametrize("flag", ["--listen", "--mqtt-listen"])
def test_a_port_that_is_taken_is_named_with_its_flag(burstwatch_server, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = burstwatch_server("serve", "--listen", "0", "--mqtt-listen", "0", flag, address)
    expected = f"cannot listen on {address}: address already in use; choose another with {flag}"
    assert (result.status, result.err) == (2, f"burstwatch-server: error: {expected}\n")


@pytest.mark.parametrize(
    ("flags", "settings", "message"),
    [
        (["--listen", "everywhere"], "", "--listen must look like 127.0.0.1:8080"),
        (["--broker", "http://localhost"], "", "--broker must look like mqtt://"),
        (["--public-name", "two words"], "", "--public-name must be a host name"),
        ([], "retention_day = 5", "did you mean 'retention_days'?"),
        ([], "retention_days = 0", "retention_days must be above 0"),
        ([], 'cert_file = "absent.pem"', "absent.pem: No such file"),
        ([], 'cert_file = "server.toml"', "server.toml: not a PEM certificate"),
    ],
)
def test_bad_settings_get_one_line(burstwatch_server, tmp_path, flags, settings, message):
    (config := tmp_path / "server.toml").write_text(f'data = "fleet"\nlisten = "0"\nmqtt_listen = "0"\n{settings}\n')
    result = burstwatch_server("serve", "--config", config, *flags)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert message in result.err


@pytest.mark.parametrize(
    ("text", "expected"),
    [("8080", "127.0.0.1:8080"), (":80", "127.0.0.1:80"), (" 0.0.0.0:1 ", "0.0.0.0:1"), ("[::]:8883", "[::]:8883")],
)
def test_an_address_stays_on_loopback_unless_it_names_another(text, expected):
    assert str(Endpoint.parse(text)) == expected
