import shutil
import threading
from dataclasses import replace
from pathlib import Path

from burstwatch.agent.outputs.notify import live, messenger
from burstwatch.config.notify import NotifySettings, WebhookSettings
from tests.agent.events import event
from tests.receivers import SECRET, Hook, Script

SAMPLES = Path(__file__).with_name("samples")


def to(*hooks, **settings):
    return NotifySettings(tuple(WebhookSettings(each.url) for each in hooks), **settings)


def told(site):
    return site.ask("status")["facts"]["notify"]


def test_a_flood_is_told_when_it_opens_when_it_turns_critical_and_when_it_closes(site, hook):
    site.start(notify=to(hook))
    for rate in (500, 1000, 16_000):
        site.flood(6, rate)
    site.wait(60)
    site.until(lambda: "close" in hook.events())
    assert len(site.events) > 3
    assert [(each["event"], each["severity"]) for each in hook.records()] == [
        ("open", "warning"),
        ("update", "critical"),
        ("close", "critical"),
    ]


def test_each_receiver_has_its_own_threshold(site, hook):
    with Hook() as chatty, Hook() as pager:
        hooks = [WebhookSettings(chatty.url, severity="notice"), WebhookSettings(pager.url, severity="critical")]
        site.start(notify=NotifySettings((WebhookSettings(hook.url), *hooks)))
        site.agent.watch.emit([event(1, kind="scan", severity="notice"), event(2), event(3, severity="critical")])
        site.until(lambda: told(site) == "webhook (2 sent), webhook 2 (3 sent), webhook 3 (1 sent)")
    assert [[record["seq"] for record in each.records()] for each in (hook, chatty, pager)] == [[2, 3], [1, 2, 3], [3]]


def test_a_receiver_that_hangs_delays_neither_detection_nor_another(site, hook):
    released = threading.Event()
    with Hook() as stuck:
        stuck.usual = lambda request: released.wait(60)
        site.start(notify=to(stuck, hook)).flood()
        site.wait(60)
        site.until(lambda: hook.events() == ["open", "close"] and stuck.attempts)
        assert stuck.attempts == 1
        released.set()


def test_what_fails_is_retried_in_order_across_a_restart_and_no_secret_is_shown(site, hook, caplog):
    hook.usual = 503
    site.start(notify=to(hook)).flood()
    site.wait(60)
    site.until(lambda: hook.attempts > 3 and told(site) == "webhook (2 waiting)")
    status = site.ask("status")
    assert status["problems"] == ("cannot notify webhook: it answered 503 Service Unavailable",)
    assert caplog.text.count("cannot notify") == 1
    site.end(clean=False).start()
    hook.usual = 200
    site.until(lambda: told(site) == "webhook (2 sent)")
    assert hook.events() == ["open", "close"] and not site.ask("status")["problems"]
    assert SECRET not in f"{caplog.text}{status}{site.settings}{(site.folder / 'notices.db').read_bytes()}"


def test_a_notice_that_can_never_be_taken_holds_up_no_other(site, hook):
    hook.answers = [400]
    site.start(notify=to(hook)).agent.watch.emit([event(1), event(2)])
    site.until(lambda: told(site) == "webhook (1 sent, 1 lost)")
    assert [each["seq"] for each in hook.records()] == [2]


def test_a_test_notification_that_is_taken_clears_an_old_failure(site, hook):
    hook.answers = [400]
    site.start(notify=to(hook)).agent.watch.emit([event()])
    site.until(lambda: told(site) == "webhook (1 lost)")
    assert site.ask("status")["problems"]
    assert site.until(lambda: site.ask("notify", begin=False)) == {"webhook": None}
    assert not site.ask("status")["problems"]


def test_the_queue_is_bounded_in_length_and_in_age(site, hook, monkeypatch):
    monkeypatch.setattr(live, "MAX_WAITING", 3)
    hook.usual = 503
    site.start(notify=to(hook)).agent.watch.emit(map(event, range(1, 6)))
    site.until(lambda: told(site) == "webhook (3 waiting, 2 lost)")
    monkeypatch.setattr(messenger, "GIVE_UP_SECONDS", 0)
    site.until(lambda: "waiting" not in told(site))


def test_a_command_that_keeps_failing_is_run_five_times(site, hook, tmp_path):
    script = Script(tmp_path, "exit 1")
    site.start(notify=to(command=script.path)).flood()
    site.until(lambda: told(site) == "command (1 lost)")
    assert len(script.calls()) == 5


def test_a_ban_gets_its_unban_after_a_crash_and_a_reload(site, hook, tmp_path):
    script = Script(tmp_path)
    site.start(notify=to(command=script.path)).flood()
    site.until(lambda: told(site) == "command (1 sent)")
    site.end(clean=False).start()
    site.agent.reload(lambda: replace(site.settings, name="renamed", notify=to(hook, command=script.path)))
    site.wait(60)
    site.until(lambda: len(script.calls()) > 1 and hook.taken)
    assert [call.split()[::3] for call in script.calls()] == [["192.168.1.10", "ban"], ["192.168.1.10", "unban"]]


def test_the_environment_alone_can_name_a_webhook(site, hook, monkeypatch):
    monkeypatch.setenv("BURSTWATCH_WEBHOOK", hook.url)
    site.start().flood()
    site.until(lambda: hook.events() == ["open"])


def test_a_queue_of_version_1_is_delivered_and_its_bans_are_lifted(site, hook, tmp_path):
    shutil.copy(SAMPLES / "notices-v1.db", site.folder / "notices.db")
    script = Script(tmp_path)
    site.start(notify=to(hook, command=script.path)).agent.watch.emit([event(event="close")])
    site.until(lambda: hook.events() == ["open", "close"] and script.calls())
    assert script.calls() == ["192.168.1.10 incoming 0 unban"]
