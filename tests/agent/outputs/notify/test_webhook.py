import base64
import json
import shutil
import ssl
import subprocess
import time

import pytest

from burstwatch.agent.outputs.notify import webhook
from burstwatch.agent.outputs.notify.choice import receivers_for
from burstwatch.agent.outputs.notify.messenger import attempt
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.config.notify import NotifySettings, WebhookSettings
from tests.agent.events import THEN, event
from tests.agent.outputs.test_connection import keys  # noqa: F401
from tests.broker import free_port
from tests.receivers import SECRET, Hook

FLOOD = {"protocol": "tcp", "port": 80, "pps": 500, "bps": 160_000, "sources": ("192.0.2.1",), "source_count": 1}


def post(url, incident=None, age=0, **settings):
    """Returns the failure, if any."""
    (receiver,) = receivers_for(NotifySettings((WebhookSettings(url, **settings),)))
    return attempt(receiver, Notice.of_incident(incident or event(**FLOOD), time.time() - age))


def test_plain_json_is_the_incident_with_words_for_people(hook):
    assert post(hook.url) is None
    (record,) = hook.records()
    assert record.pop("title") == "gw: SYN flood on 192.168.1.10, tcp port 80"
    assert record.pop("text").splitlines() == [
        "When: 2025-06-15 15:06:40 UTC, still going on",
        "From: 192.0.2.1",
        "Peak: 500 packets/s, 160 kbit/s",
        "Why: A reason.",
        "Warning, inbound, id 000000000001",
    ]
    assert record == event(**FLOOD).to_record()
    assert (hook.taken[0].path, hook.taken[0].headers["Content-Type"]) == (f"/{SECRET}", "application/json")


@pytest.mark.parametrize(
    ("changes", "title", "priority"),
    [
        ({}, "gw: SYN flood on 192.168.1.10", "4"),
        ({"event": "update", "severity": "critical"}, "gw: SYN flood on 192.168.1.10 is now critical", "5"),
        ({"event": "close", "end": THEN + 60}, "gw: SYN flood on 192.168.1.10 is over", "2"),
        ({"drill": True}, "gw: Drill: SYN flood on 192.168.1.10", "4"),
        ({"target": "é\r\nEmail: x@example.com"}, r"gw: SYN flood on \xe9\r\nEmail: x@example.com", "4"),
    ],
)
def test_ntfy_gets_a_title_and_a_priority_in_its_headers(hook, changes, title, priority):
    assert post(hook.url, event(**changes), format="ntfy") is None
    (taken,) = hook.taken
    assert (taken.headers["Title"], taken.headers["Priority"]) == (title, priority)
    assert "Why: A reason." in taken.text and "Email" not in taken.headers


def test_in_slack_a_gateways_words_stay_words(hook):
    post(hook.url, event(reason="<!channel> & <http://example.com|this>"), format="slack")
    (body,) = hook.records()
    assert body["text"].startswith("gw: SYN flood on 192.168.1.10\n") and body["mrkdwn"] is False
    assert "&lt;!channel&gt; &amp; &lt;http://example.com|this&gt;" in body["text"]


def test_a_notice_that_has_waited_says_so(hook):
    post(hook.url, age=600)
    assert hook.records()[0]["text"].endswith("\nDelayed: this could not be sent for 10 min")


def test_a_token_or_a_login_goes_into_the_authorization_header(hook, tmp_path, monkeypatch):
    (tmp_path / "token").write_text("tk_file\n")
    monkeypatch.setenv("TOKEN", "tk_env")
    monkeypatch.setenv("URL", hook.url.replace("://", "://ann:p%40ss@") + "/é x?a=1")
    post(hook.url, token_file=tmp_path / "token")
    post(hook.url, token_env="TOKEN")
    post(None, url_env="URL")
    basic = f"Basic {base64.b64encode(b'ann:p@ss').decode()}"
    assert [each.headers["Authorization"] for each in hook.taken] == ["Bearer tk_file", "Bearer tk_env", basic]
    assert hook.taken[2].path == f"/{SECRET}/%C3%A9%20x?a=1"


@pytest.mark.parametrize(("status", "final"), [(307, False), (400, True), (401, False), (404, False), (503, False)])
def test_a_refusal_is_explained_without_the_url_and_no_redirect_is_followed(hook, status, final):
    hook.usual = status
    failure = post(hook.url)
    assert str(status) in str(failure) and SECRET not in str(failure)
    assert (failure.final, hook.attempts) == (final, 1)


@pytest.mark.parametrize(("asked", "wait"), [("7", 7), ("9" * 400, 3600), ("Wed, 21 Oct 2026 07:28:00 GMT", 0)])
def test_retry_after_is_heeded_within_bounds(hook, asked, wait):
    hook.usual = lambda request: request.wfile.write(f"HTTP/1.1 429 No\r\nRetry-After: {asked}\r\n\r\n".encode())
    assert post(hook.url).wait == wait


def test_an_answer_that_trickles_in_is_cut_off(hook, monkeypatch):
    def trickle(request):
        for _ in range(3000):
            request.wfile.write(b"H")
            time.sleep(0.01)
        hook.taken.append("it was heard to the end")

    monkeypatch.setattr(webhook, "ANSWER_SECONDS", 0.2)
    hook.usual = trickle
    assert "did not answer" in str(post(hook.url))
    assert not hook.taken


def test_what_is_not_http_or_not_there_is_a_failure_to_be_retried(hook):
    hook.usual = lambda request: request.wfile.write(request.requestline.encode() + b"\r\n")
    failures = [post(hook.url), post(f"http://127.0.0.1:{free_port()}/{SECRET}")]
    assert [str(each) for each in failures] == ["it did not answer in HTTP", "Connection refused"]
    assert not any(each.final for each in failures)


def test_https_is_verified_by_the_given_authority_or_the_systems_bundle_or_folder(keys, tmp_path, monkeypatch):  # noqa: F811
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keys / "broker.pem", keys / "broker.key")
    with Hook(context) as secure:
        assert "not trusted" in str(post(secure.url))
        assert post(secure.url, ca_file=keys / "ca.pem") is None
        monkeypatch.setenv("SSL_CERT_FILE", str(keys / "ca.pem"))
        monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
        assert post(secure.url) is None
        monkeypatch.setenv("SSL_CERT_FILE", str(keys / "other.pem"))
        shutil.copy(keys / "ca.pem", tmp_path)
        subprocess.run(["openssl", "rehash", tmp_path], check=True)
        assert post(secure.url) is None
        assert "not trusted" in str(post(secure.url, ca_file=keys / "other.pem"))
    assert [json.loads(each.text)["event"] for each in secure.taken] == ["open"] * 3
