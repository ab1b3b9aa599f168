import psutil
import pytest

from burstwatch.agent.outputs.notify import command
from burstwatch.agent.outputs.notify.command import Command
from burstwatch.agent.outputs.notify.memory import Memory
from burstwatch.agent.outputs.notify.messenger import attempt
from burstwatch.config.errors import InputError
from tests.agent.events import event
from tests.network import wait_until
from tests.receivers import Script


def tell(script, *events):
    """Returns the failures."""
    receiver, memory = Command(script.path, "notice"), Memory()
    notices = [notice for each in events for notice in receiver.hear(each, each.id, memory, 0)]
    return [str(failure) for notice in notices if (failure := attempt(receiver, notice))]


def test_a_flood_is_a_ban_and_its_close_an_unban_with_the_incident_on_standard_input(tmp_path):
    script, opening = Script(tmp_path), event(pps=1500.4)
    assert (
        tell(script, opening, opening, event(event="update", severity="critical"), event(event="close", pps=9e4)) == []
    )
    assert script.calls() == ["192.168.1.10 incoming 1500 ban", "192.168.1.10 incoming 90000 unban"]
    assert script.inputs()[0] == opening.to_record()


@pytest.mark.parametrize(
    ("changes", "hosts"),
    [
        ({"target": "10.0.0.0/24", "targets": ("10.0.0.1", "10.0.0.2")}, ["10.0.0.1 incoming", "10.0.0.2 incoming"]),
        ({"target": "fd00::2"}, ["fd00::2 incoming"]),
        ({"direction": "outbound", "source_count": 2}, ["10.0.0.5 outgoing", "10.0.0.6 outgoing"]),
        ({"direction": "internal", "source_count": 900}, ["10.0.0.5 outgoing"]),
        ({"direction": "transit"}, []),
        ({"kind": "scan"}, []),
        ({"kind": "anomaly"}, []),
        ({"target": "10.0.0.0/8"}, []),
        ({"target": "$(id)"}, []),
        ({"target": "fe80::1%$(id)"}, []),
    ],
)
def test_only_this_sites_own_hosts_in_a_flood_are_banned(tmp_path, changes, hosts):
    tell(script := Script(tmp_path), event(sources=("10.0.0.5", "10.0.0.6"), **changes))
    assert script.calls() == [f"{host} 0 ban" for host in hosts]


def test_whatever_was_banned_is_unbanned_though_the_incident_has_moved_on(tmp_path):
    spread = event(event="update", target="192.168.1.0/24", targets=("192.168.1.11",))
    tell(script := Script(tmp_path), event(), spread, event(event="close", target="192.168.0.0/16"))
    calls = [(call.split()[0][-2:], call.split()[3]) for call in script.calls()]
    assert calls == [("10", "ban"), ("11", "ban"), ("10", "unban"), ("11", "unban")]


def test_an_address_stays_banned_until_its_last_flood_is_over(tmp_path):
    closes = event(1, event="close", pps=3), event(2, event="close", pps=4)
    tell(script := Script(tmp_path), event(1, pps=1), event(2, pps=2), *closes)
    assert script.calls() == ["192.168.1.10 incoming 1 ban", "192.168.1.10 incoming 4 unban"]


def test_an_opening_that_comes_after_its_close_bans_nothing(tmp_path):
    tell(script := Script(tmp_path), event(event="close"), event())
    assert script.calls() == []


def test_a_drill_neither_bans_nor_unbans_nor_stands_in_for_a_ban(tmp_path):
    tell(script := Script(tmp_path), event(1, drill=True), event(2), event(1, drill=True, event="close"))
    assert [call.split()[3] for call in script.calls()] == ["drill", "ban"]


def test_the_program_gets_none_of_our_secrets_and_cannot_write_into_our_output(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("BURSTWATCH_MQTT_PASSWORD", "hush")
    assert tell(Script(tmp_path, 'echo noise; test -z "$BURSTWATCH_MQTT_PASSWORD"'), event()) == []
    assert capfd.readouterr().out == ""


def test_a_failure_names_the_status(tmp_path):
    script = Script(tmp_path, "exit 3")
    assert tell(script, event()) == [f"{script.path} ended with status 3"]


def test_a_program_that_hangs_is_ended_with_its_children(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "RUN_SECONDS", 2)
    (failure,) = tell(Script(tmp_path, f'sleep 100 & echo $! > "{tmp_path}/child"; wait'), event())
    assert "was stopped after" in failure

    def has_ended():
        try:
            return psutil.Process(int((tmp_path / "child").read_text())).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended)


def test_a_program_that_cannot_be_run_is_refused_at_the_start(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        Command(tmp_path / "notify.sh --loud", "warning")
    (tmp_path / "notify.sh").touch()
    with pytest.raises(InputError, match="chmod"):
        Command(tmp_path / "notify.sh", "warning")
