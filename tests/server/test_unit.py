import subprocess
import sys
from pathlib import Path

from burstwatch.config.schema import load
from burstwatch.config.settings import Settings
from tests.conftest import ROOT
from tests.network import Network, needs_namespaces
from tests.units import complaints, exposure, forbidden, needs_systemd, start_confined

pytestmark = needs_systemd

SETTINGS = 'data = "/var/lib/burstwatch-server"\nmqtt_listen = "0.0.0.0:8883"\n'


def installed(folder):
    """The unit as it ships, for the environment that runs the tests."""
    text = (ROOT / "config/services/burstwatch-server.service").read_text().replace("/opt/burstwatch", sys.prefix)
    code = f"BindReadOnlyPaths={sys.base_prefix} {sys.prefix} {ROOT}\n"
    (unit := folder / "burstwatch-server.service").write_text(text.replace("PrivateTmp=", f"{code}PrivateTmp="))
    return unit


def test_the_unit_is_sound(tmp_path):
    unit = installed(tmp_path)
    assert complaints(unit) == [] and exposure(unit) < 2


@needs_namespaces
def test_confined_as_by_its_unit_the_server_serves_and_its_enrolment_sets_up_a_gateway(tmp_path):
    unit, image = installed(tmp_path), tmp_path / "image"
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/burstwatch-server.toml").write_text(SETTINGS)
    image.mkdir()
    with Network() as network:
        server = start_confined(network.gateway, unit, tmp_path, 900, stdout=subprocess.PIPE)
        assert server.stdout.readline().startswith(b"Dashboard")
        inside = ("nsenter", "--mount", f"--target={server.pid}", "--setuid=900", "--setgid=900")
        enroll = (Path(sys.prefix, "bin/burstwatch-server"), "enroll", "shop", "--config=/etc/burstwatch-server.toml")
        printed = network.gateway.run(*inside, *enroll)
        server.terminate()
        assert server.wait(60) == 0
    assert forbidden(unit, tmp_path) == set()

    setup = (sys.executable, "-m", "burstwatch.agent", "setup", "--root", image, "--init", "systemd", "--config", "-")
    subprocess.run(setup, input=printed, text=True, check=True)
    (tmp_path / "printed.toml").write_text(printed)
    settings = load(image / "etc/burstwatch/agent.toml", Settings)
    assert settings == load(tmp_path / "printed.toml", Settings) and settings.mqtt.ca
