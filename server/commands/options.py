"""The flags that every command shares, and the database that they lead to."""

import argparse
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from sqlalchemy import URL

from burstwatch.config.errors import InputError
from burstwatch.config.schema import load
from burstwatch.config.server import DATABASE_VARIABLE, ServerSettings
from burstwatch.server.store.database import UNAVAILABLE, Database, cause

DATABASE_FILE = "burstwatch.db"
_FLAGS = ("data", "database", "listen", "mqtt_listen", "public_name")


def add_common(parser: argparse.ArgumentParser) -> None:
    """Add --data, --database and --config."""
    parser.add_argument("--data", type=Path, metavar="DIR", help=f"the server's folder (default: {_usual_folder()})")
    parser.add_argument(
        "--database",
        metavar="URL",
        help=f"postgresql://USER@HOST/NAME (default: ${DATABASE_VARIABLE}, or else SQLite in the server's folder)",
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="a settings file; flags override it")


def add_public_name(parser: argparse.ArgumentParser) -> None:
    """Add --public-name."""
    about = "the name or address at which gateways reach this host (default: one of its addresses)"
    parser.add_argument("--public-name", metavar="HOST", help=about)


def settings_from(args: argparse.Namespace) -> ServerSettings:
    """The settings file, if there is one, with whichever flags this command has laid over it."""
    flag = vars(args).get
    settings = load(args.config, ServerSettings) if flag("config") else ServerSettings()
    changes = {key: getattr(args, key) for key in _FLAGS if flag(key) is not None}
    try:
        if flag("broker"):
            changes["mqtt"] = replace(settings.mqtt, broker=args.broker)
        elif flag("mqtt_listen"):
            changes["mqtt"] = replace(settings.mqtt, broker=None)
        return replace(settings, **changes)
    except ValueError as error:
        key, _, rest = str(error).partition(" ")
        raise InputError(f"--{key.replace('_', '-')} {rest}") from None


def data_folder(settings: ServerSettings) -> Path:
    """The server's folder. A new one is for its owner alone: it holds the fleet's secrets."""
    folder = settings.data or _usual_folder()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: not a folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


@contextmanager
def open_database(settings: ServerSettings) -> Iterator[Database]:
    """The database, which is made if there is none. A failure inside the block becomes an InputError."""
    url: str | URL | None = settings.database or os.environ.get(DATABASE_VARIABLE)
    if not url:
        path = data_folder(settings) / DATABASE_FILE
        if not path.exists():
            path.touch(0o600)  # SQLite gives its journal the same mode.
        url = URL.create("sqlite", database=str(path))
    with closing(Database(url)) as database:
        try:
            yield database
        except UNAVAILABLE as error:
            raise InputError(f"{database.name}: {cause(error)}") from None


def _usual_folder() -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):  # By systemd.
        return Path(given.partition(":")[0])
    if os.geteuid() == 0:
        return Path("/var/lib/burstwatch-server")
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "burstwatch-server"
