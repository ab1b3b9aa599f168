"""A database as each release wrote it. Never change a sample: a new migration gets a new one."""

import gzip
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, NullPool, create_engine, make_url, text

from burstwatch.agent.outputs.notify.memory import Memory
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.server import passwords
from burstwatch.server.fleet import floods
from burstwatch.server.handover import Handover
from burstwatch.server.store import accounts, gateways
from burstwatch.server.store.database import MIGRATIONS, Database
from burstwatch.server.store.tables import metadata
from tests.server.running import Heard, rows
from tests.server.samples import HASHES, NOW, incident, published, store, summary
from tests.server.web.conftest import app_on, client_of
from tests.server.web.scene import ATTACKER, SHOPS, VICTIM

SAMPLES = {path.name.partition(".")[0]: path for path in (Path(__file__).parent / "samples").glob("*.db.gz")}


def copy_to_postgres(source, revision, url):
    """The same rows, in the schema that PostgreSQL had at that revision."""
    config, schema = Config(), MetaData()
    config.set_main_option("script_location", str(MIGRATIONS))
    target = create_engine(make_url(url).set(drivername="postgresql+psycopg"), poolclass=NullPool)
    with create_engine(source, poolclass=NullPool).connect() as reading, target.begin() as writing:
        config.attributes["connection"] = writing
        command.upgrade(config, revision)
        schema.reflect(reading, only=lambda name, _: name != "alembic_version")
        for table in schema.tables.values():
            writing.execute(table.insert(), [row._asdict() for row in reading.execute(table.select())])
        writing.execute(text("SELECT setval(oid, 1000) FROM pg_class WHERE relkind = 'S'"))
    return url


@pytest.fixture(params=[(revision, kind) for revision in sorted(SAMPLES) for kind in ("sqlite", "postgres")], ids=str)
def upgraded(request, tmp_path):
    revision, kind = request.param
    (tmp_path / "old.db").write_bytes(gzip.decompress(SAMPLES[revision].read_bytes()))
    url = f"sqlite:///{tmp_path}/old.db"
    if kind == "postgres":
        url = copy_to_postgres(url, revision, request.getfixturevalue("postgres").new_database())
    with closing(Database(url)) as database:
        yield database


def test_every_migration_has_its_sample():
    assert set(SAMPLES) == {path.name.partition("_")[0] for path in (MIGRATIONS / "versions").glob("*.py")}


def test_an_old_database_is_upgraded_and_shows_all_that_it_held(upgraded):
    with upgraded.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        assert passwords.matches("correct horse", accounts.password_hash(connection, "ada"))
        assert passwords.matches("office's password", gateways.passwords(connection)["office"])
    with client_of(app_on(upgraded, require_login=True)) as client:
        client.headers["Authorization"] = "Bearer bw_sample"
        assert len(client.get("/api/incidents").json()["items"]) == 7
        flood = client.get("/api/incidents/1").json()
        assert (flood["pps"], len(flood["events"]), flood["feedback"]["delivery"]) == (24_000, 2, "waiting")
        assert client.get("/api/campaigns/1").json()["address"] == ATTACKER
        assert client.get("/api/gateways/office").json()["status"]["temperature"] == 51
        assert sum(map(sum, client.get("/api/gateways/office/sketch").json()["unanswered"])) > 900_000
        assert len(client.get("/api/gateways/depot/traffic").json()["points"]) == 1
        assert [model["name"] for model in client.get("/api/models").json()["items"]] == ["shops.onnx"]


def test_work_that_was_under_way_goes_on(upgraded):
    Handover(upgraded, [heard := Heard()]).run()
    assert len(heard.events) == 12
    assert store(upgraded, incident()).events == []  # A repeat.

    # Two gateways' share of this window is in the sample, and two are too few for an alarm.
    store(upgraded, published(summary(NOW - 10, {VICTIM: (2000, 0)}), SHOPS[2]))
    with upgraded.write() as connection:
        (event,) = floods.detect(connection, HASHES, NOW)
    assert (event.event, event.target, event.pps) == ("update", VICTIM, 400)
    assert [row.gateways for row in rows(upgraded, "windows")] == [1, *[5] * 7, 3]
    (waiting,), (receiver,) = rows(upgraded, "notices"), rows(upgraded, "receivers")
    assert Notice.from_stored(waiting.message).title.startswith("office: SYN flood")
    assert list(Memory.decode(receiver.memory).open) == ["office a1"]
