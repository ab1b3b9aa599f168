import json
import os
import stat
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.install.settings_file import settings_text
from burstwatch.config.mqtt import MqttSettings
from burstwatch.config.schema import load
from burstwatch.config.settings import Settings
from tests.units import needs_systemd

pytestmark = needs_systemd

SETTINGS = "etc/burstwatch/agent.toml"
EVERY_KIND = """
name = "shop"
[detect]
local = ["10.1.0.0/16", "fd00::/8"]
detectors = []
scans = false
[mqtt]
broker = "mqtts://fleet.example"
fleet_seed = 18446744073709551615
outbox_mb = 0.5
ca = '''
two
lines'''
[model]
path = "models/home.onnx"
[[notify.webhook]]
url = "https://ntfy.example/one"
[[notify.webhook]]
url_file = "slack"
severity = "critical"
"""


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_it_writes_settings_that_only_root_and_the_service_can_read(setup, root):
    done = setup("--interface", "eth0", "--webhook", "https://ntfy.example/secret", "--name", "office")

    settings = load(root / SETTINGS, Settings)
    assert (settings.name, settings.sources.interfaces) == ("office", ("eth0",))
    assert [each.url for each in settings.notify.webhook] == ["https://ntfy.example/secret"]
    assert done.status == 0 and "systemctl enable burstwatch" in done.out and "secret" not in done.out + done.err
    group = int((root / "etc/group").read_text().partition("burstwatch:x:")[2].partition(":")[0])
    for path, mode in ((root / SETTINGS, 0o640), (root / "etc/burstwatch", 0o2750)):
        assert (path.stat().st_uid, path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)) == (0, group, mode)


def test_a_given_file_keeps_its_meaning_in_its_new_place(setup, root, tmp_path, monkeypatch):
    (tmp_path / "given.toml").write_text(EVERY_KIND)
    monkeypatch.chdir(tmp_path)

    done = setup("--config", "given.toml")

    assert load(root / SETTINGS, Settings) == load(tmp_path / "given.toml", Settings)
    assert "models/home.onnx does not exist yet" in done.err


@given(st.text(st.characters(codec="utf-8"), min_size=1))
def test_any_password_stays_a_password(tmp_path_factory, password):
    settings, path = Settings(mqtt=MqttSettings(password=password)), tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text(settings_text(settings), "utf-8")
    assert load(path, Settings) == settings


def test_nothing_is_replaced_without_force_and_then_the_old_file_is_kept(setup, root):
    setup("--webhook", "https://ntfy.example/topic")
    before, settings = contents(root), load(root / SETTINGS, Settings)

    refused = setup("--conntrack")
    assert (refused.status, refused.err.count("\n"), contents(root)) == (2, 1, before)
    assert "agent.toml and" in refused.err and "--force" in refused.err

    assert setup("--conntrack", "--force").out.count("replaced  ") == 2
    assert load(root / SETTINGS, Settings) == replace(settings, sources=replace(settings.sources, conntrack=True))
    old = root / f"{SETTINGS}.old"
    assert old.read_bytes() == before[root / SETTINGS] and stat.S_IMODE(old.stat().st_mode) == 0o600


def test_after_an_edit_by_hand_only_the_service_file_changes(setup, root):
    setup()
    assert setup().out.count("kept") == 3
    (root / SETTINGS).write_text(edited := '# Mine.\n[block]\nmode = "on"\n[model]\npath = "home.onnx"\n', "utf-16")

    done = setup("--force")

    assert (root / SETTINGS).read_text("utf-16") == edited and "CAP_NET_RAW and CAP_NET_ADMIN" in done.out
    assert done.err == f"burstwatch: warning: {root}/etc/burstwatch/home.onnx does not exist yet\n"


def test_a_dry_run_shows_the_files_and_writes_none(setup, root):
    shown = setup("--netflow", ":2055", "--dry-run").out
    assert 'netflow = ":2055"' in shown and "\nAmbientCapabilities=\n" in shown and contents(root) == {}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--name", "a/b"], "cannot be used"),
        (["--webhook", "ntfy.example/topic"], "--webhook: url must look like"),
        (["--broker", "http://fleet"], "--broker must look like"),
        (["--config", "/dev/null"], "sets nothing"),
        (["--state", "/etc"], "choose a new or empty one"),
        (["--state", "/srv/a\nExecStartPre=false"], "control character"),
        (["--state", '/srv/a" "/etc'], "cannot hold a quote"),
        (["--root", "/nonexistent"], "not a folder"),
    ],
)
def test_bad_input_is_one_line_and_nothing_is_written(setup, root, words, cause):
    done = setup(*words)
    assert (done.status, done.err.count("\n"), contents(root)) == (2, 1, {}) and cause in done.err


def test_an_unknown_service_manager_must_be_named(setup, root):
    (root / "etc/systemd/system").rmdir()
    assert "choose one with --init" in setup().err


def test_a_file_that_the_service_cannot_read_is_named(setup, root):
    (root / "eve.json").touch(0o600)
    assert "eve.json: the service may not read it" in setup("--follow", "/eve.json").err


def run_script(root, action, jail):
    """The calls that the init script makes of OpenWrt's functions, and of those that would change this machine."""
    names = "open_instance close_instance set_param add_jail send_signal"
    spies = [*(f"procd_{name}" for name in names.split()), "user_add", "mkdir", "chmod", "chown", "chgrp"]
    program = "".join(f'{name}() {{ printf "%s|" {name} "$@"; echo; }}\n' for name in spies)
    program += f'user_exists() {{ false; }}; group_add_next() {{ echo 900; }}; . "$0"; JAIL={jail}; {action}'
    done = subprocess.run(["sh", "-ec", program, root / "etc/init.d/burstwatch"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return [line.split("|")[:-1] for line in done.stdout.splitlines()]


@pytest.mark.parametrize("jailed", [True, False])
def test_on_openwrt_it_writes_a_script_that_drops_root_where_there_is_a_jail(setup, root, jailed):
    (root / "sbin").mkdir()
    (root / "sbin/procd").touch()
    folder = "/mnt/it's a $(stick)"

    assert "service burstwatch enable" in setup("--conntrack", "--state", folder).out

    calls = run_script(root, "start_service", "/bin/sh" if jailed else "/nonexistent")
    values = {call[1]: call[2:] for call in calls if call[0] == "procd_set_param"}
    assert ["mkdir", "-p", folder] in calls and calls[-1] == ["procd_close_instance"]
    assert values["command"][-3:] == ["run", "--config", f"/{SETTINGS}"]
    assert os.access(values["command"][0], os.X_OK) and os.access(root / "etc/init.d/burstwatch", os.X_OK)
    assert ("user" in values) == (["user_add", "burstwatch", "", "900"] in calls) == jailed
    if jailed:
        granted = json.loads((root / values["capabilities"][0][1:]).read_text())
        assert granted["ambient"] == granted["bounding"] == ["CAP_NET_ADMIN"]
    assert run_script(root, "reload_service", "") == [["procd_send_signal", "burstwatch", "*", "HUP"]]


def test_without_a_script_beside_python_the_service_runs_the_module(setup, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/100% new/python3")
    assert 'ExecStart="/opt/100%% new/python3" -P -m burstwatch.agent run' in setup("--dry-run").out


def test_doctor_checks_the_services_settings_unless_told_of_others(setup, root, burstwatch, monkeypatch, tmp_path):
    setup("--follow", tmp_path / "service.log", "--state", tmp_path / "state")
    monkeypatch.setattr("burstwatch.agent.commands.options.SETTINGS_FILE", root / SETTINGS)

    assert "service.log" in burstwatch("doctor", "--seconds", 0.01).out
    (tmp_path / "other.toml").write_text('state = "state"\n[sources]\nfollow = "other.log"')
    assert "other.log" in burstwatch("doctor", "--seconds", 0.01, "--config", tmp_path / "other.toml").out
