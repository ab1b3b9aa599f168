import pytest

from burstwatch.config.errors import InputError
from burstwatch.config.notify import SyslogAddress, Url, WebhookSettings
from burstwatch.config.schema import load
from burstwatch.config.settings import Settings


def loaded(folder, text):
    (folder / "agent.toml").write_text(text)
    return load(folder / "agent.toml", Settings)


@pytest.mark.parametrize(
    ("url", "form", "port"),
    [
        ("https://ntfy.sh/topic", "ntfy", 443),
        (" HTTP://ntfy.home.example/topic\n", "ntfy", 80),
        ("https://hooks.slack.com/services/T/B/x", "slack", 443),
        ("http://[::1]:8123/api/webhook/x", "json", 8123),
    ],
)
def test_the_form_is_found_from_the_host(url, form, port):
    assert (Url.parse(url).form, Url.parse(url).port) == (form, port)


def test_a_syslog_address_is_a_path_or_a_host():
    assert SyslogAddress.parse("/dev/log") == SyslogAddress("unix", "/dev/log")
    assert SyslogAddress.parse("logs.example") == SyslogAddress("udp", "logs.example", 514)
    assert SyslogAddress.parse("TCP://[::1]:601") == SyslogAddress("tcp", "::1", 601)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[[notify.webhook]]\nurl = "file:///hush"', "notify.webhook.url must look like"),
        ('[[notify.webhook]]\nurl = "https://a.example:hush/"', "notify.webhook.url must look like"),
        ('[[notify.webhook]]\nurl = "https:///hush"', "notify.webhook.url must look like"),
        ('[[notify.webhook]]\nurl_env = "https://a.example/hush"', "url_env must be a variable's name"),
        ('[[notify.webhook]]\nurl = "https://a.example/hush"\nurl_file = "f"', "only one of them"),
        ('[[notify.webhook]]\ntoken = "hush"', "must be set"),
        ('[notify]\nwebhook = "https://a.example/hush"', "must be a section"),
        ('[[notify.webhook]]\nurl = "https://a.example/hush"\n' * 9, "at most 8"),
        ('[notify]\nsyslog = "tls://a.example"', "notify.syslog must look like"),
        ('[metrics]\nlisten = "everywhere"', "metrics.listen must look like"),
        ("[evidence]\ntotal_mb = 0", "evidence.total_mb must be between"),
        ('[home_assistant]\nprefix = "a/#"', "home_assistant.prefix must be"),
        ('[home_assistant]\npassword = "hush"', "home_assistant.broker must be set"),
        ('[home_assistant]\nbroker = "http://a:hush@b"', "home_assistant.broker must look like"),
    ],
)
def test_a_bad_setting_is_named_and_its_secret_is_not(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        loaded(tmp_path, text)
    assert "hush" not in str(raised.value)


def test_a_bad_secret_is_named_by_its_place(tmp_path):
    (tmp_path / "secret").write_text("hush hush")
    with pytest.raises(InputError, match=r"secret: the webhook's URL must look like [^']*path$"):
        WebhookSettings(url_file=tmp_path / "secret").find_url()
    with pytest.raises(InputError, match=r"secret: a token must be ASCII, with no spaces$"):
        WebhookSettings("http://a.example", token_file=tmp_path / "secret").find_token()
    with pytest.raises(InputError, match=r"\$NO_SUCH_HOOK is not set"):
        WebhookSettings(url_env="NO_SUCH_HOOK").find_url()


def test_home_assistants_own_broker_is_not_given_the_fleets_password(tmp_path, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_MQTT_PASSWORD", "the fleet's")
    fleet = '[mqtt]\nbroker = "fleet.example"\n[home_assistant]\n'
    passwords = [
        (settings := loaded(tmp_path, fleet + line)).home_assistant.find_broker(settings.mqtt).find_password()
        for line in ("enabled = true", 'broker = "home.example"')
    ]
    assert passwords == ["the fleet's", None]
    assert loaded(tmp_path, fleet).home_assistant.find_broker(settings.mqtt) is None
