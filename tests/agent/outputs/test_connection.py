import subprocess

import pytest

from burstwatch.agent.outputs.connection import Access, Connection, explain
from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import MqttSettings
from tests.agent.events import event
from tests.broker import Mosquitto, Subscriber, free_port
from tests.network import wait_until


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Two authorities, and the first one's certificates for a broker on 127.0.0.1 and for a gateway."""
    folder = tmp_path_factory.mktemp("keys")
    authority = "-addext keyUsage=keyCertSign"
    signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false"
    for name, more in {"ca": authority, "other": authority, "broker": signed, "gw": signed}.items():
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        command = f"openssl req -x509 {key} -out {name}.pem -subj /CN={name} {more}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


def secured(folder, keys, more="", **options):
    lines = f"cafile {keys}/ca.pem\ncertfile {keys}/broker.pem\nkeyfile {keys}/broker.key\n{more}"
    return Mosquitto(folder, lines, **options)


def outcome(url, **settings):
    try:
        Connection(Access.of(MqttSettings(url, **settings), "gw"), "gw").leave()
    except OSError as error:
        return explain(error)
    return "connected"


def test_tls_verifies_the_authority_and_the_name(tmp_path, keys):
    with secured(tmp_path, keys) as broker, secured(tmp_path, keys, address="127.0.0.2") as misnamed:
        url = f"mqtts://127.0.0.1:{broker.port}"
        assert outcome(url, ca_file=keys / "ca.pem") == outcome(url, ca=(keys / "ca.pem").read_text()) == "connected"
        assert "not trusted" in outcome(url, ca_file=keys / "other.pem")
        assert "not trusted" in outcome(url)
        assert "mismatch" in outcome(f"mqtts://127.0.0.2:{misnamed.port}", ca_file=keys / "ca.pem")
        assert "mqtts://" in outcome(broker.url)


def test_a_client_certificate_lets_events_through(tmp_path, keys, reporting):
    plain = free_port()
    with secured(tmp_path, keys, f"require_certificate true\nlistener {plain} 127.0.0.1") as broker:
        url, broker.port = f"mqtts://127.0.0.1:{broker.port}", plain
        assert "certificates" in outcome(url, ca_file=keys / "ca.pem")
        with Subscriber(broker) as listener:
            output = reporting(url, ca_file=keys / "ca.pem", cert_file=keys / "gw.pem", key_file=keys / "gw.key")
            for seq in range(40):
                output.on_incident(event(seq))
            wait_until(lambda: len(listener.incidents()) == 40)


def test_a_password_is_checked_and_the_name_is_the_default_user(tmp_path):
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "gw", "p@ss"], check=True, capture_output=True)
    with Mosquitto(tmp_path, f"password_file {tmp_path}/users", anonymous=False) as broker:
        assert outcome(broker.url, password="p@ss") == "connected"
        assert outcome(f"mqtt://gw:p%40ss@127.0.0.1:{broker.port}") == "connected"
        assert "refused this agent (not authori" in outcome(broker.url, password="wrong")
        assert "refused this agent" in outcome(broker.url)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"ca_file": "absent.pem"}, "absent.pem: No such file"),
        ({"ca_file": "ca.key"}, "ca.key: not a certificate"),
        ({"cert_file": "gw.pem", "key_file": "ca.key"}, "gw.pem: .* key is missing or wrong"),
    ],
)
def test_a_bad_certificate_file_is_named(keys, files, cause):
    with pytest.raises(InputError, match=cause):
        Access.of(MqttSettings("mqtts://127.0.0.1", **{key: keys / name for key, name in files.items()}), "gw")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_authority_saved_by_a_windows_editor_is_read(tmp_path, keys, encoding):
    text = "Büro\n" + (keys / "ca.pem").read_text()
    (path := tmp_path / "ca.pem").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert len(Access.of(MqttSettings("mqtts://127.0.0.1", ca_file=path), "gw").tls.get_ca_certs()) == 1
