import time

import pytest

from burstwatch.server import passwords
from burstwatch.server.store import accounts
from burstwatch.server.web import login
from tests.server.samples import incident, store
from tests.server.web.conftest import app_on, client_of, form_token

PASSWORD = "correct horse"
PRIVATE = ("/", "/incidents/1", "/gateways", "/campaigns", "/models", "/api/docs")


@pytest.fixture(autouse=True)
def _quick_hashes(monkeypatch):
    monkeypatch.setattr(passwords, "_SCRYPT_COST", 2)


def exposed(database, url="http://fleet.example"):
    """A server that believes it listens on every address, with one incident and one user."""
    store(database, incident())
    with database.write() as connection:
        accounts.set_user(connection, "ada", passwords.hash_for_person(PASSWORD))
    return client_of(app_on(database, listen="0.0.0.0:8080"), url)


def log_in(client, **changes):
    fields = {"csrf": form_token(client.get("/login")), "name": "ada", "password": PASSWORD}
    return client.post("/login", data=fields | changes)


def verdict(client):
    return client.get("/api/incidents/1").json()["verdict"]


def test_without_a_login_only_loopback_names_are_served(sqlite_client):
    for host in ("localhost", "LOCALHOST.:80", "127.0.0.1:8080", "127.8.9.1", "[::1]:8080"):
        assert sqlite_client.get("/api/incidents", headers={"Host": host}).status_code == 200
    for host in ("evil.example", "localhost.evil.example", "127.0.0.1.evil.example:80", "evil@localhost", "[", ""):
        assert sqlite_client.get("/api/incidents", headers={"Host": host}).status_code == 400


@pytest.mark.parametrize("settings", [{"listen": "0.0.0.0:80"}, {"listen": "[::]:80"}, {"require_login": True}])
def test_a_stranger_gets_nothing_but_the_login_and_health(sqlite_database, settings, caplog):
    store(sqlite_database, incident())
    client = client_of(app_on(sqlite_database, **settings))

    for path, methods in client.app.openapi()["paths"].items():
        answer = client.request(next(iter(methods)), path.format(number=1, name="office"))
        assert answer.status_code == (200 if path == "/healthz" else 401), path
    assert client.get("/changes").status_code == client.get("/openapi.json").status_code == 401
    assert all(client.get(path).headers["location"].startswith("/login") for path in PRIVATE)
    form = {"csrf": form_token(client.get("/login")), "verdict": "normal"}
    assert client.post("/incidents/1/feedback", data=form).headers["location"] == "/login"
    assert "burstwatch-server user add" in client.get("/login").text
    assert "has no user yet" in caplog.text
    assert ("plain HTTP" in caplog.text) == ("listen" in settings)


def test_a_session_lasts_from_login_to_logout(database):
    client = exposed(database, "https://fleet.example")
    assert client.get("/incidents?kind=scan").headers["location"] == "/login?next=%2Fincidents%3Fkind%3Dscan"
    client.get("/login")
    before = client.cookies["burstwatch"]

    answer = log_in(client, next="/incidents?kind=scan")
    session = client.cookies["burstwatch"]
    assert answer.headers["location"] == "/incidents?kind=scan"
    assert {"HttpOnly", "SameSite=lax", "Secure"} <= set(answer.headers["set-cookie"].split("; "))
    assert session != before
    assert [client.get(path).status_code for path in (*PRIVATE, "/api/incidents")] == [200] * 7

    client.post("/logout", data={"csrf": form_token(client.get("/"))})
    assert client.get("/api/incidents", headers={"Cookie": f"burstwatch={session}"}).status_code == 401


def test_a_wrong_name_or_password_is_refused_alike(database):
    client = exposed(database)

    for wrong in ({"password": "guess"}, {"password": ""}, {"name": "bob"}, {"name": "ada\0"}):
        answer = log_in(client, **wrong)
        assert (answer.status_code, "That name or password is wrong" in answer.text) == (401, True)
    assert client.get("/api/incidents").status_code == 401


def test_a_login_never_leads_to_another_site(sqlite_database):
    client = exposed(sqlite_database)

    for away in ("//evil.example", "https://evil.example", "/\\evil.example", "/\t/evil.example", "javascript:1"):
        assert log_in(client, next=away).headers["location"] == "/"


def test_guessing_is_stopped_even_for_the_right_password(sqlite_database):
    client = exposed(sqlite_database)

    assert [log_in(client).status_code for _ in range(3)] == [303] * 3
    assert [log_in(client, password="guess").status_code for _ in range(10)] == [401] * 10
    assert log_in(client).status_code == 429


def test_tries_are_counted_by_network_and_forgiven_in_time():
    tries = login.Tries()

    assert [tries.take(f"2001:db8::{n}", 0) for n in range(11)] == [0] * 10 + [300]
    assert tries.take("2001:db8:1::1", 0) == tries.take("2001:db8::1", 300) == 0
    assert [tries.take(f"::ffff:192.0.2.{n}", 0) for n in range(11)] == [0] * 11


def test_only_a_programs_living_token_opens_the_api(database):
    client = exposed(database)
    with database.write() as connection:
        token = accounts.add_token(connection, "program", "script", 0)
        session = accounts.add_token(connection, "session", "ada", time.time())
        expired = accounts.add_token(connection, "session", "ada", time.time() - 15 * 86400)

    assert client.get("/metrics", headers={"Authorization": f"Bearer {session}"}).status_code == 401
    assert client.get("/metrics", headers={"Cookie": f"burstwatch={expired}"}).status_code == 401
    client.headers["Authorization"] = f"Bearer {token}"
    assert client.get("/metrics").status_code == 200
    assert client.post("/api/incidents/1/feedback", json={"verdict": "attack"}).json()["verdict"] == "attack"
    with database.write() as connection:
        accounts.remove_tokens(connection, "program", "script")
    assert client.get("/metrics").status_code == 401


@pytest.mark.parametrize("has_login", [False, True])
def test_a_forged_request_changes_nothing(sqlite_database, sqlite_client, has_login):
    store(sqlite_database, incident())
    client = exposed(sqlite_database) if has_login else sqlite_client
    if has_login:
        log_in(client)
    form = {"verdict": "normal", "csrf": form_token(client.get("/incidents/1"))}
    strangers = form_token(client_of(app_on(sqlite_database)).get("/incidents/1"))

    for token in ("", "é", strangers):
        assert client.post("/incidents/1/feedback", data=form | {"csrf": token}).status_code == 403
    for sender in ({"Origin": "http://evil.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert client.post("/incidents/1/feedback", data=form, headers=sender).status_code == 403
        assert client.post("/api/incidents/1/feedback", json={"verdict": "normal"}, headers=sender).status_code == 403
    as_form = {"content": '{"verdict": "normal"}', "headers": {"Content-Type": "text/plain"}}
    assert client.post("/api/incidents/1/feedback", **as_form).status_code == (403 if has_login else 415)
    assert client.post("/login", data={"name": "ada", "password": PASSWORD}).status_code == 403
    assert client.post("/logout").status_code == 403
    assert verdict(client) is None

    client.post("/incidents/1/feedback", data=form, headers={"Origin": str(client.base_url)})
    assert verdict(client) == "normal"


def test_an_oversized_request_is_refused_unread(sqlite_client):
    assert sqlite_client.post("/login", content=b"x" * (16 * 1024 + 1)).status_code == 413
    assert sqlite_client.post("/login", content=iter([b"x"])).status_code == 411
    assert sqlite_client.get("/incidents?agent=" + "x" * 4096).status_code == 414


def test_every_answer_carries_the_policy_and_no_data_is_cached(sqlite_client):
    for path in ("/", "/nowhere", "/api/incidents", "/api/incidents.csv", "/static/live.js"):
        headers = sqlite_client.get(path).headers
        assert headers["content-security-policy"].startswith("default-src 'none';")
        assert "unsafe" not in headers["content-security-policy"]
        assert headers["x-content-type-options"] == "nosniff"
        assert (headers["cache-control"] == "no-store") != path.startswith("/static")
