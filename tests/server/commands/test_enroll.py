import stat

import pytest

from burstwatch.config.schema import load
from burstwatch.config.settings import Settings
from burstwatch.server import passwords
from tests.server.running import embedded, gateway, rows


def settings_in(text, folder):
    (path := folder / "printed.toml").write_text(text)
    return load(path, Settings)


def test_it_prints_settings_that_an_agent_reads_with_one_seed_for_the_fleet(
    burstwatch_server, sqlite_database, tmp_path
):
    office, shop = (settings_in(burstwatch_server("enroll", name).out, tmp_path) for name in ("office", "shop"))
    assert (office.name, office.mqtt.username, office.mqtt.broker) == ("office", "office", "mqtt://127.0.0.1:1883")
    assert office.mqtt.fleet_seed == shop.mqtt.fleet_seed != 0
    assert office.mqtt.password != shop.mqtt.password
    assert passwords.matches(office.mqtt.password, gateway(sqlite_database).password)
    assert office.mqtt.password not in repr(rows(sqlite_database, "gateways"))


def test_it_names_the_broker_as_the_server_last_ran(burstwatch_server, sqlite_database, tmp_path):
    with embedded(sqlite_database, tmp_path, public_name="fleet.example.net") as broker:
        mqtt = settings_in(burstwatch_server("enroll", "office").out, tmp_path).mqtt
    assert mqtt.broker == f"mqtts://fleet.example.net:{broker.port}"
    assert "PRIVATE" not in mqtt.ca
    assert mqtt.ca in (tmp_path / "authority.pem").read_text()


def test_before_the_first_start_it_goes_by_the_settings(burstwatch_server, tmp_path):
    (config := tmp_path / "server.toml").write_text('data = "fleet"\nmqtt_listen = "192.0.2.7:8883"\n')
    mqtt = settings_in(burstwatch_server("enroll", "office", "--config", config).out, tmp_path).mqtt
    assert mqtt.broker == "mqtts://192.0.2.7:8883"
    assert mqtt.ca in (tmp_path / "fleet" / "authority.pem").read_text()
    assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "fleet").iterdir()} == {0o600}


def test_a_working_gateway_is_not_locked_out_by_accident(burstwatch_server, sqlite_database):
    burstwatch_server("enroll", "office")
    before = gateway(sqlite_database).password
    again = burstwatch_server("enroll", "office")
    assert (again.status, again.out, gateway(sqlite_database).password) == (2, "", before)
    assert "--renew" in again.err
    assert burstwatch_server("enroll", "office", "--renew").status == 0
    assert gateway(sqlite_database).password != before


def test_many_gateways_get_a_private_file_each_or_none_is_enrolled(burstwatch_server, sqlite_database, tmp_path):
    (tmp_path / "taken").write_text("")
    for flags in ([], ["-o", tmp_path / "taken"], ["b/c", "-o", tmp_path / "out"]):
        assert burstwatch_server("enroll", "a", "b", *flags).status == 2
    assert rows(sqlite_database, "gateways") == []
    assert burstwatch_server("enroll", "a", "b", "-o", tmp_path / "out").out == ""
    assert [load(tmp_path / "out" / f"{name}.toml", Settings).name for name in "ab"] == ["a", "b"]
    assert stat.S_IMODE((tmp_path / "out" / "a.toml").stat().st_mode) == 0o600


@pytest.mark.parametrize("name", ["fleet", "a/b", "+", "a:b", "x" * 65, "", "office\n"])
def test_a_name_that_is_unsafe_in_a_topic_or_a_password_file_is_refused(burstwatch_server, name):
    result = burstwatch_server("enroll", name)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)


def test_a_revoked_gateway_can_be_enrolled_again(burstwatch_server, sqlite_database):
    burstwatch_server("enroll", "office")
    assert "did you mean 'office'?" in burstwatch_server("revoke", "ofice").err
    assert burstwatch_server("revoke", "office").status == 0
    assert gateway(sqlite_database).condition == "revoked"
    assert burstwatch_server("enroll", "office").status == 0
    assert gateway(sqlite_database).condition == "waiting"


def test_enroll_and_revoke_keep_mosquittos_passwords_current(burstwatch_server, tmp_path):
    folder = tmp_path / "broker"

    def users():
        return [line.partition(":")[0] for line in (folder / "passwords").read_text().splitlines()]

    made = burstwatch_server(
        "mosquitto", folder, "--public-name", "fleet.example.net", "--mqtt-listen", "127.0.0.1:9000"
    )
    assert f"include_dir {folder}" in made.out
    enrolled = burstwatch_server("enroll", "office")
    assert (users(), "reload mosquitto" in enrolled.err) == (["fleet", "office"], True)
    assert settings_in(enrolled.out, tmp_path).mqtt.ca == (folder / "ca.pem").read_text()
    burstwatch_server("revoke", "office")
    assert users() == ["fleet"]
    assert "serve --broker mqtts://fleet.example.net:9000" in burstwatch_server("mosquitto", folder).out
    assert "\nlistener 9000 127.0.0.1\n" in (folder / "burstwatch.conf").read_text()


def test_mosquitto_is_not_given_a_certificate_that_the_gateways_would_refuse(burstwatch_server, tmp_path):
    burstwatch_server("mosquitto", tmp_path / "broker")
    elsewhere = ["--data", tmp_path / "other", "--database", f"sqlite:///{tmp_path}/burstwatch.db"]
    result = burstwatch_server("mosquitto", tmp_path / "broker", *elsewhere)
    assert (result.status, "not the authority that the gateways trust" in result.err) == (2, True)
