"""The files with which Mosquitto serves a fleet."""

import logging
import shutil
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from sqlalchemy import Connection

from burstwatch.config.mqtt import Broker
from burstwatch.server import certificates, passwords
from burstwatch.server.addresses import own_names
from burstwatch.server.records import FLEET
from burstwatch.server.store import facts, gateways
from burstwatch.server.store.database import Database

SETTINGS_FILE, ACL_FILE, PASSWORD_FILE, AUTHORITY_FILE = "burstwatch.conf", "acl", "passwords", "ca.pem"
USUAL_FOLDER = "/etc/mosquitto/burstwatch"  # As the shipped settings have it.
USUAL_LISTENER = "listener 8883"
ACCOUNT = "mosquitto"  # Started by root, it reads its files as this user.

_log = logging.getLogger(__name__)


def write_files(
    connection: Connection, folder: Path, authority: certificates.Authority, address: Broker, bind: str | None
) -> None:
    """Write everything, and note for workers and for `enroll` how to get in."""
    shipped = files("burstwatch.config") / "services"
    settings = (shipped / "mosquitto.conf").read_text().replace(USUAL_FOLDER, str(folder))
    settings = settings.replace(USUAL_LISTENER, f"listener {address.port} {bind or ''}".strip())
    facts.put(connection, "broker", str(address))
    facts.put(connection, "authority", authority.pem)
    facts.put(connection, "mosquitto_folder", str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in {
        SETTINGS_FILE: settings.encode(),
        ACL_FILE: (shipped / "mosquitto.acl").read_bytes(),
        PASSWORD_FILE: _password_file(connection),
        AUTHORITY_FILE: authority.pem.encode(),
        certificates.BROKER_FILE: authority.issue([address.host, *own_names()]),
    }.items():
        certificates.write_secret(folder / name, content)
        with suppress(LookupError, PermissionError):
            shutil.chown(folder / name, ACCOUNT, ACCOUNT)


def refresh_passwords(database: Database) -> None:
    """After a gateway came or went: rewrite the password file if it is on this host, and say what is left to do."""
    with database.write(alone="mosquitto") as connection:
        if not (folder := facts.get(connection, "mosquitto_folder")):
            return
        path = Path(folder) / PASSWORD_FILE
        try:
            path.stat()
            certificates.write_secret(path, _password_file(connection))
        except OSError as error:
            _log.warning("%s: %s: run `burstwatch-server mosquitto` on the broker's host", path, error.strerror)
        else:
            _log.info("%s is rewritten. Now `systemctl reload mosquitto`.", path)


def _password_file(connection: Connection) -> bytes:
    own = passwords.hash_for_broker(facts.settle(connection, "worker_password", passwords.new_secret()))
    hashes = {**gateways.passwords(connection), FLEET: own}
    return "".join(f"{name}:{stored}\n" for name, stored in sorted(hashes.items()) if stored).encode()
