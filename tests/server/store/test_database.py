from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from burstwatch.config.errors import InputError
from burstwatch.server.store import facts
from burstwatch.server.store.database import Database
from burstwatch.server.store.tables import metadata
from tests.broker import free_port


def test_the_migrations_make_the_schema_that_the_code_expects(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_workers_that_start_together_agree_on_one_schema_and_one_seed(postgres):
    def start(url):
        database = Database(url)
        with database.write() as connection:
            seed = facts.fleet_seed(connection)
        database.close()
        return seed

    with ThreadPoolExecutor(3) as workers:
        assert len(set(workers.map(start, [postgres.new_database()] * 3))) == 1


def test_a_new_sqlite_file_gets_the_schema_and_flushes_each_commit(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/new.db")) as database, database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2  # FULL


def test_a_database_of_a_later_release_is_refused(sqlite_database):
    with sqlite_database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match=r"burstwatch\.db: the schema is not one that this release knows"):
        Database(sqlite_database.engine.url)


def test_a_file_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("Shopping list. " * 100)
    with pytest.raises(InputError, match=r"notes\.txt: file is not a database"):
        Database(f"sqlite:///{path}")
    assert path.read_text() == "Shopping list. " * 100


@pytest.mark.parametrize("url", ["fleet.db", "sqlite://", "mysql://localhost/fleet", "postgresql://localhost:port/x"])
def test_a_url_of_another_kind_is_refused(url):
    with pytest.raises(InputError, match="must look like sqlite:///FILE or postgresql://"):
        Database(url)


def test_an_absent_database_is_named_without_its_password():
    with pytest.raises(InputError, match=r"me:\*\*\*@127\.0\.0\.1.*refused") as error:
        Database(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/fleet?password=hunter2")
    assert "hunter2" not in str(error.value)
