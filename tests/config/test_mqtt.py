import pytest

from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import PASSWORD_VARIABLE, SEED_VARIABLE, Broker, MqttSettings


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("fleet.example", Broker("fleet.example", 1883)),
        ("MQTTS://Fleet.example/", Broker("fleet.example", 8883, True)),
        (" tcp://[::1]:1999 ", Broker("::1", 1999)),
        ("mqtt://me:p%40ss@10.0.0.1", Broker("10.0.0.1", 1883, False, "me", "p@ss")),
    ],
)
def test_a_broker_is_read_as_people_write_it(url, expected):
    assert Broker.parse(url) == expected


@pytest.mark.parametrize(
    "url", ["http://me:hunter2@h", "mqtt://me:hunter2@h:99999", "me:hunter2@", "mqtt://h/x", "a b"]
)
def test_a_bad_broker_is_refused_without_showing_its_password(url):
    with pytest.raises(ValueError, match="broker must look like") as refusal:
        Broker.parse(url)
    assert "hunter2" not in str(refusal.value)


def test_settings_never_show_their_secrets():
    settings = MqttSettings(broker="mqtt://me:hunter2@h", password="hunter2", fleet_seed=987654)
    shown = f"{settings!r} {Broker.parse(settings.broker)!r} {Broker.parse(settings.broker)}"
    assert "hunter2" not in shown and "987654" not in shown


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_password_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (path := tmp_path / "password").write_bytes("sésame\r\n\r\n".encode(encoding))
    assert MqttSettings(password_file=path).find_password() == "sésame"


def test_secrets_come_from_the_environment_unless_they_are_set(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "outer")
    monkeypatch.setenv(SEED_VARIABLE, "7")
    assert (MqttSettings().find_password(), MqttSettings().find_seed()) == ("outer", 7)
    own = MqttSettings(password="inner", fleet_seed=0)
    assert (own.find_password(), own.find_seed()) == ("inner", 0)


@pytest.mark.parametrize("content", [b"", b"1\n2\n", b"1" * 5000, b"-1", b"18446744073709551616"])
def test_a_bad_seed_file_is_named(tmp_path, content):
    (path := tmp_path / "seed").write_bytes(content)
    with pytest.raises(InputError, match=str(path)):
        MqttSettings(fleet_seed_file=path).find_seed()


def test_certificates_are_refused_where_they_would_go_unused(tmp_path):
    with pytest.raises(ValueError, match="mqtts://"):
        MqttSettings(broker="mqtt://h", ca_file=tmp_path)
