import io

import pytest

from burstwatch.server import passwords
from tests.server.web.conftest import app_on, client_of, form_token


@pytest.fixture
def add_user(burstwatch_server, monkeypatch):
    monkeypatch.setattr(passwords, "_SCRYPT_COST", 2)

    def add(name, piped):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(piped)))
        return burstwatch_server("user", "add", name)

    return add


@pytest.fixture
def client(sqlite_database):
    return client_of(app_on(sqlite_database, require_login=True))


def gets_in(client, password):
    client.post("/login", data={"csrf": form_token(client.get("/login")), "name": "ada", "password": password})
    return client.get("/").status_code == 200


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_piped_password_logs_in_however_its_file_was_saved(add_user, client, encoding):
    assert add_user("ada", "café au lait\r\n".encode(encoding)).out == "ada can log in.\n"
    assert gets_in(client, "cafe\u0301 au lait")


def test_a_new_password_or_a_removal_ends_the_session(add_user, burstwatch_server, client):
    add_user("ada", b"first secret")
    assert gets_in(client, "first secret")

    add_user("ada", b"second secret")
    assert not gets_in(client, "first secret")
    assert gets_in(client, "second secret")
    assert burstwatch_server("user", "list").out == "ada\n"

    burstwatch_server("user", "remove", "ada")
    assert not gets_in(client, "second secret")


def test_a_token_is_printed_once_and_works_until_it_is_removed(burstwatch_server, client, tmp_path):
    token = burstwatch_server("token", "add", "prometheus").out.strip()
    client.headers["Authorization"] = f"Bearer {token}"

    assert client.get("/metrics").status_code == 200
    assert burstwatch_server("token", "list").out.startswith("prometheus\t20")
    assert all(token.encode() not in path.read_bytes() for path in tmp_path.glob("*.db*"))
    assert "has a token already" in burstwatch_server("token", "add", "prometheus").err
    burstwatch_server("token", "remove", "prometheus")
    assert client.get("/metrics").status_code == 401


def test_bad_input_gets_one_line(add_user, burstwatch_server):
    for result, cause in (
        (add_user("ada", b"short\n"), "8 to 1000 characters"),
        (add_user("ada", b"x" * 100_000), "8 to 1000 characters"),
        (add_user("a b", b"long enough"), "give a NAME"),
        (burstwatch_server("token", "add"), "give a NAME"),
        (burstwatch_server("user", "remove", "bob"), "no user named bob"),
        (burstwatch_server("token", "remove", "bob"), "no token named bob"),
    ):
        assert (result.status, result.out, result.err.count("\n"), cause in result.err) == (2, "", 1, True)
