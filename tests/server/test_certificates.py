import os

from burstwatch.server.certificates import write_secret


def test_a_secret_keeps_its_mode_and_is_replaced_where_chown_is_forbidden(tmp_path, monkeypatch):
    def forbidden(*_):
        raise PermissionError

    monkeypatch.setattr(os, "fchown", forbidden)
    write_secret(path := tmp_path / "broker.pem", b"first")
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o640)
    write_secret(path, b"second")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"second", 0o640)
