"""The command as a user runs it, on the gateway of the test network."""

import json
import socket
import subprocess
import sys

import pytest

from burstwatch.agent.service.folder import Claim
from tests.broker import Mosquitto, free_port
from tests.network import WAN, Network, needs_namespaces

pytestmark = needs_namespaces


@pytest.fixture
def network():
    with Network(nat=True) as made:
        yield made


@pytest.fixture
def doctor(burstwatch, network, tmp_path):
    """The exit status, and each check's findings."""

    def run(*words, seconds=0.1):
        with network.gateway.inside():
            result = burstwatch("doctor", "--json", "--seconds", seconds, "--state", tmp_path / "state", *words)
        assert not result.err
        found = {}
        for finding in map(json.loads, result.out.splitlines()):
            found.setdefault(finding.pop("check"), []).append(tuple(finding.values()))
        return result.status, found

    return run


def test_a_working_router_passes_and_nothing_is_left_behind(network, doctor, tmp_path):
    network.attacker.send("syn", WAN, rate=50, seconds=60)
    with Mosquitto(tmp_path, host=network.gateway) as broker:
        status, found = doctor("--broker", broker.url, seconds=60)
    assert status == 0
    assert found.pop("clock") and found.pop("state")
    assert found == {
        "source": [("ok", "permitted to read interfaces wan0, lan0", "")],
        "traffic": [("ok", "both directions are seen", "")],
        "offloading": [("ok", "nothing was found that hides packets", "")],
        "accounting": [("skip", "only --conntrack needs the kernel's conntrack accounting", "")],
        "broker": [("ok", f"{broker.url} lets this agent in", "")],
    }
    assert not (tmp_path / "state").exists()


def test_the_fix_for_merged_packets_works(network, doctor):
    network.gateway.run("ethtool", "-K", "wan0", "rx-udp-gro-forwarding", "on")
    ((verdict, text, fix),) = doctor()[1]["offloading"]
    assert (verdict, text.split()[0]) == ("warn", "wan0")
    network.gateway.run(*fix.split())
    assert doctor()[1]["offloading"][0][0] == "ok"


def test_the_fix_for_accounting_works(network, doctor):
    network.gateway.sysctl("netfilter/nf_conntrack_acct", 0)
    found = doctor("--conntrack")[1]
    ((verdict, _, fix),) = found["accounting"]
    assert (verdict, len(found["traffic"])) == ("warn", 1)
    network.gateway.run(*fix.partition(",")[0].split())
    assert doctor("--conntrack")[1]["accounting"][0][0] == "ok"


@pytest.mark.parametrize(("flags", "capability"), [((), "CAP_NET_RAW"), (("--conntrack",), "CAP_NET_ADMIN")])
def test_a_missing_privilege_is_named_and_the_other_checks_still_run(network, tmp_path, flags, capability):
    words = sys.executable, "-m", "burstwatch.agent", "doctor", "--state", tmp_path, *flags
    command = network.gateway.command("setpriv", "--bounding-set=-net_raw,-net_admin", *words)
    done = subprocess.run(command, capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert (done.returncode, done.stderr) == (1, "")
    assert lines[0].startswith("FAIL  source") and lines[0].endswith(f"without {capability}")
    assert lines[1].split()[:5] == ["fix:", "run", "it", "with", "sudo."]
    assert "only root can see" in done.stdout and "skip  broker" in done.stdout
    assert lines[-1] == "1 check fails: the agent cannot work as set."


def test_a_taken_port_is_a_failure_unless_the_agent_is_running(network, doctor, tmp_path):
    with network.gateway.inside(), socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 2055))
        assert doctor("--netflow", "127.0.0.1:2055")[0] == 1
        claim = Claim(tmp_path / "state")
        status, found = doctor("--netflow", "127.0.0.1:2055")
        claim.close()
    assert (status, found["source"][0][0]) == (0, "skip")


def test_a_sources_own_problems_are_findings(doctor):
    texts = [text for _, text, _ in doctor("--interface", "wan0", "wan9")[1]["traffic"]]
    assert "interface wan9 does not exist: waiting for it" in texts


def test_a_broker_that_is_absent_or_refuses_us_is_a_failure_with_its_own_fix(network, doctor, tmp_path):
    status, found = doctor("--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert status == 1 and "a broker listens" in found["broker"][0][2]
    with Mosquitto(tmp_path, host=network.gateway, anonymous=False) as broker:
        status, found = doctor("--broker", broker.url.replace("//", "//me:secret@"))
    assert status == 1 and "mqtt.password_file" in found["broker"][0][2]
    assert "secret" not in str(found)


@pytest.mark.parametrize("seconds", ["0", "nan", "1e9"])
def test_an_impossible_wait_is_refused(burstwatch, seconds):
    result = burstwatch("doctor", "--seconds", seconds)
    assert (result.status, result.out) == (2, "") and "--seconds must be" in result.err
