"""Opens SQLite or PostgreSQL, brings the schema up to date, and hides the few ways in which the two differ."""

import json
import threading
import zlib
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Engine,
    Table,
    Text,
    any_,
    case,
    cast,
    column,
    create_engine,
    event,
    exc,
    func,
    literal,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from burstwatch.config.errors import InputError

MIGRATIONS = Path(__file__).parent.parent / "migrations"
BUSY_SECONDS = 30  # How long SQLite waits for another process's write.
CONNECT_SECONDS = 5
GONE_SECONDS = 60  # After which a worker that froze loses its locks, and a host that vanished is given up.

# The database is away, full or locked: the same work may succeed later.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)


class Database:
    """A pool of connections, for any thread."""

    def __init__(self, url: str | URL) -> None:
        self.engine = _engine(url)
        self.name = self.engine.url.set(query={}).render_as_string(hide_password=True)
        self._is_sqlite = self.engine.dialect.name == "sqlite"
        # SQLite has one writer, and its own waiting is a sleep loop: a lock hands over at once.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self._is_sqlite else nullcontext()
        try:
            self._migrate()
        except exc.DBAPIError as error:
            raise InputError(f"{self.name}: {cause(error)}") from None
        except CommandError:
            raise InputError(f"{self.name}: the schema is not one that this release knows: upgrade first") from None

    def read(self) -> Connection:
        """A connection for queries, to be used in a `with` block."""
        return self.engine.connect()

    @contextmanager
    def write(self, alone: str | None = None) -> Iterator[Connection]:
        """One transaction. Those that give the same name in `alone` take turns, across all workers."""
        with self._turn, self.engine.begin() as connection:
            if self._is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif alone:
                connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(alone.encode()))))
            yield connection

    def close(self) -> None:
        """Close every connection."""
        self.engine.dispose()

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        with self.write(alone="migrations") as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that takes ON CONFLICT."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def upsert_many(
    connection: Connection, table: Table, rows: list[dict[str, Any]]
) -> tuple[sqlite.Insert | postgresql.Insert, list[dict[str, Any]] | None]:
    """`upsert` of rows that all have the same keys, and the parameters to execute it with. No key may come twice.

    PostgreSQL would plan a statement for each row, which costs more than storing it, so there they go as one value.
    """
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table), rows
    packed = literal(json.dumps(rows, default=lambda raw: f"\\x{raw.hex()}"), Text)
    columns = (column(key, table.c[key].type) for key in rows[0])
    unpacked = func.json_to_recordset(cast(packed, postgresql.JSON)).table_valued(*columns)
    return postgresql.insert(table).from_select(list(rows[0]), select(unpacked.render_derived(with_types=True))), None


def among(connection: Connection, text: ColumnElement[str], values: Collection[str]) -> ColumnElement[bool]:
    """IN, which on PostgreSQL is one statement for any number of values."""
    if connection.dialect.name == "sqlite":
        return text.in_(list(values))
    return text == any_(literal(list(values), postgresql.ARRAY(Text)))


def greater(stored: ColumnElement[Any], new: ColumnElement[Any]) -> ColumnElement[Any]:
    """The greater of the two, or `new` where nothing is stored."""
    return case((stored > new, stored), else_=new)


def cause(error: BaseException) -> str:
    """What the driver said, in one line and without the statement."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def _engine(text: str | URL) -> Engine:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    options: dict[str, Any] = {"pool_size": 8, "max_overflow": 8, "hide_parameters": True}
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        engine = create_engine(url, connect_args={"timeout": BUSY_SECONDS, "isolation_level": None}, **options)
        event.listen(engine, "connect", _prepare_sqlite)
        return engine
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("the database must look like sqlite:///FILE or postgresql://USER@HOST/NAME")
    # A plan made for a table while it was empty would be kept as it grows, so no statement is prepared.
    arguments = {"connect_timeout": CONNECT_SECONDS, "prepare_threshold": None, "client_encoding": "utf8"}
    arguments |= {"keepalives_idle": CONNECT_SECONDS, "tcp_user_timeout": 1000 * GONE_SECONDS}
    try:
        url = url.set(drivername="postgresql+psycopg")
        engine = create_engine(url, connect_args=arguments, pool_pre_ping=True, **options)
    except ImportError:
        raise InputError("PostgreSQL needs its driver: install burstwatch with the extra [postgres]") from None
    event.listen(engine, "connect", _prepare_postgres)
    return engine


def _prepare_postgres(connection: Any, _: object) -> None:
    connection.execute(f"SET idle_in_transaction_session_timeout = '{GONE_SECONDS}s'")
    connection.execute("SET jit = off")  # Compiling takes longer than any query here.
    connection.commit()


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")  # A receipt promises that the event outlives a power cut.
    connection.execute("PRAGMA cache_size = -16000")
