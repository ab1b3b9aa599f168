import grp
import json
import os
import socket
import subprocess
import sys

import pytest

from tests.network import VICTIM, Network, needs_namespaces, wait_until
from tests.units import complaints, directives, exposure, forbidden, needs_systemd, start_confined

pytestmark = needs_systemd


@pytest.fixture
def unit(root):
    return root / "etc/systemd/system/burstwatch.service"


@pytest.mark.parametrize(
    ("words", "capabilities"),
    [
        ([], ["CAP_NET_RAW"]),
        (["--block", "dry-run"], ["CAP_NET_RAW"]),
        (["--block", "on"], ["CAP_NET_RAW", "CAP_NET_ADMIN"]),
        (["--conntrack"], ["CAP_NET_ADMIN"]),
        (["--netflow", ":2055"], []),
        (["--netflow", ":995"], ["CAP_NET_BIND_SERVICE"]),
        (["--follow", "/home/pi/zeek logs/conn.log", "--state", "/srv/50% full"], []),
    ],
)
def test_the_unit_is_sound_and_grants_only_what_the_settings_need(setup, unit, words, capabilities):
    assert setup(*words).status == 0
    keys = directives(unit)
    assert keys["AmbientCapabilities"] == keys["CapabilityBoundingSet"] == capabilities
    assert ("AF_PACKET" in keys["RestrictAddressFamilies"]) == ("CAP_NET_RAW" in capabilities)
    assert complaints(unit) == [] and exposure(unit) <= 2


def test_it_shows_the_service_a_log_in_a_home_and_gives_it_its_own_folder(setup, root, unit, tmp_path):
    (log := tmp_path / "eve.json").touch(0o640)
    os.chown(log, 0, grp.getgrnam("adm").gr_gid)

    setup("--follow", log, "--state", "/srv/state")

    keys, state = directives(unit), (root / "srv/state").stat()
    assert f"-{tmp_path}" in keys["BindReadOnlyPaths"] and keys["BindPaths"] == ["-/srv/state"]
    assert "adm" in keys["SupplementaryGroups"] and "root" not in keys["SupplementaryGroups"]
    assert f"burstwatch:x:{state.st_uid}:{state.st_gid}:" in (root / "etc/passwd").read_text()


@needs_namespaces
@pytest.mark.parametrize("words", [["--block", "on"], ["--conntrack", "--state", "/var/lib/burstwatch/own"]])
def test_confined_as_by_its_unit_the_agent_finds_a_flood_and_answers_root(setup, root, unit, words):
    setup(*words)
    with Network(nat=True) as network:
        network.gateway.sysctl("netfilter/nf_conntrack_acct", 1)
        with network.gateway.inside():
            systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        with systemd:
            systemd.bind("\0systemd")
            systemd.settimeout(120)
            user, environment = (root / "etc/burstwatch").stat().st_gid, os.environ | {"NOTIFY_SOCKET": "@systemd"}
            agent = start_confined(network.gateway, unit, root, user, env=environment, stderr=subprocess.PIPE)
            assert systemd.recv(1000).startswith(b"READY=1")

        def status():
            inside = ["nsenter", "--mount", f"--target={agent.pid}", sys.executable, "-m", "burstwatch.agent"]
            return json.loads(subprocess.check_output([*inside, "status", "--json"]))

        network.attacker.send("syn", network.public, rate=500, seconds=4).wait()
        seen = wait_until(lambda: (now := status())["incidents"] and now, 60)
        assert (seen["incidents"][0]["target"], seen["problems"]) == (VICTIM, [])
        if "--block" in words:
            wait_until(lambda: "burstwatch" in network.gateway.run("nft", "list", "tables"))
        agent.terminate()
        assert b"warning" not in agent.communicate(timeout=60)[1] and agent.returncode == 0
    assert forbidden(unit, root) == set()
