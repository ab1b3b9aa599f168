import shutil

import pytest
from sqlalchemy import event, text

from burstwatch.server.cli import main
from burstwatch.server.store.database import Database
from burstwatch.server.store.tables import metadata
from tests.conftest import Result
from tests.postgres import Postgres


@pytest.fixture(scope="session")
def postgres():
    """One running PostgreSQL for all tests that leave it running."""
    with Postgres("fsync = off", "shared_buffers = 32MB", "autovacuum = off") as running:
        yield running


@pytest.fixture(scope="session")
def _shared_postgres_database(postgres):
    database = Database(postgres.new_database())
    yield database
    database.close()


@pytest.fixture(scope="session")
def _empty_sqlite_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "burstwatch.db"
    Database(f"sqlite:///{path}").close()
    return path


@pytest.fixture
def sqlite_database(tmp_path, _empty_sqlite_file):
    """An empty SQLite database, where `--data tmp_path` would put it. Its commits do not wait for the disk."""
    database = Database(f"sqlite:///{shutil.copy(_empty_sqlite_file, tmp_path)}")
    event.listen(database.engine, "checkout", lambda connection, *_: connection.execute("PRAGMA synchronous = OFF"))
    yield database
    database.close()


@pytest.fixture
def postgres_database(_shared_postgres_database):
    """An empty PostgreSQL database. Emptying one is many times quicker than making one."""
    steps = [f"DELETE FROM {name}" for name in metadata.tables]
    steps.append("SELECT setval(oid, 1, false) FROM pg_class WHERE relkind = 'S'")
    with _shared_postgres_database.write() as connection:
        connection.execute(text("; ".join(steps)))
    return _shared_postgres_database


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """An empty database of each kind."""
    return request.getfixturevalue(f"{request.param}_database")


@pytest.fixture
def burstwatch_server(capsys, tmp_path):
    """Runs the `burstwatch-server` command in this process, on the folder of `sqlite_database`."""

    def run(*words):
        placed = [] if {"--data", "--config"} & set(words) else ["--data", tmp_path]
        try:
            status = main([str(word) for word in (*words, *placed)])
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run
