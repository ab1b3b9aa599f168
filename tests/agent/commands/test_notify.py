import json

import pytest

from tests.receivers import SECRET, Script, hook  # noqa: F401
from tests.running import Running


def test_a_webhook_can_be_tried_with_no_settings(burstwatch, hook):  # noqa: F811
    result = burstwatch("notify", "--webhook", hook.url, "--format", "ntfy")
    assert (result.status, result.out) == (0, "ntfy       took the test notification\n")
    assert "Drill: " in hook.taken[0].headers["Title"] and "not an attack" in hook.taken[0].text


def test_every_receiver_is_tried_and_a_failure_is_named(burstwatch, hook, tmp_path):  # noqa: F811
    script, hook.usual = Script(tmp_path), 403
    (config := tmp_path / "agent.toml").write_text(
        f'state = "."\n[notify]\ncommand = "{script.path.name}"\nseverity = "critical"\n'
        f'[[notify.webhook]]\nurl = "{hook.url}"\n'
    )
    result = burstwatch("notify", "--config", config)
    assert result.status == 2 and "did not reach webhook" in result.err and SECRET not in result.out + result.err
    assert result.out.splitlines() == [
        "webhook    failed: it answered 403 Forbidden: check the token and the URL",
        "command    took the test notification",
    ]
    assert script.calls() == ["203.0.113.10 incoming 2000 drill"]


def test_a_running_agent_sends_it_with_its_own_environment(burstwatch, hook, tmp_path):  # noqa: F811
    with Running(tmp_path, "--netflow", "127.0.0.1:0", env={"BURSTWATCH_WEBHOOK": hook.url}) as agent:
        results = [burstwatch("notify", "--state", agent.state, "--json") for _ in range(2)]
        assert agent.ask("incidents") == []
    assert [(each.status, json.loads(each.out)) for each in results] == [(0, {"webhook": None})] * 2
    assert [(each["agent"], each["drill"]) for each in hook.records()] == [("gw", True)] * 2


@pytest.mark.parametrize(
    ("words", "cause"), [((), "nobody to notify"), (("--webhook", f"ntfy.example/{SECRET}"), "must look like")]
)
def test_bad_usage_gets_one_line(burstwatch, tmp_path, words, cause):
    result = burstwatch("notify", "--state", tmp_path, *words)
    assert result.status == 2 and cause in result.err and result.err.count("\n") == 1 and SECRET not in result.err
