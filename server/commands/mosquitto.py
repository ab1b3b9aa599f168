"""`burstwatch-server mosquitto`: everything that Mosquitto needs to be the fleet's broker."""

import argparse
from pathlib import Path

from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import Broker
from burstwatch.config.server import Endpoint
from burstwatch.server import certificates, mosquitto
from burstwatch.server.addresses import reachable_name
from burstwatch.server.commands.options import add_common, add_public_name, data_folder, open_database, settings_from
from burstwatch.server.store import facts

USUAL_PORT = 8883


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = f"where to write (default: {mosquitto.USUAL_FOLDER})"
    parser.add_argument("folder", nargs="?", type=Path, default=mosquitto.USUAL_FOLDER, metavar="DIR", help=about)
    parser.add_argument(
        "--mqtt-listen", metavar="HOST:PORT", help=f"for Mosquitto (default: port {USUAL_PORT} of every address)"
    )
    add_public_name(parser)
    add_common(parser)


def run(args: argparse.Namespace) -> None:
    settings, folder = settings_from(args), args.folder.resolve()
    bind = Endpoint.parse(args.mqtt_listen) if args.mqtt_listen else None
    with open_database(settings) as database, database.write(alone="mosquitto") as connection:
        authority, trusted = certificates.authority_in(data_folder(settings)), facts.get(connection, "authority")
        if trusted and trusted != authority.pem:
            path = data_folder(settings) / certificates.AUTHORITY_FILE
            raise InputError(f"{path}: not the authority that the gateways trust: copy that file from the first server")
        # Run again to renew the passwords, it keeps the address that the gateways know.
        was_run = facts.get(connection, "mosquitto_folder") is not None
        known = Broker.parse(facts.get(connection, "broker") or "") if was_run and not bind else None
        host = settings.public_name or (known.host if known else reachable_name(bind.host if bind else "::"))
        address = Broker(host, bind.port if bind else known.port if known else USUAL_PORT, tls=True)
        if bind:
            facts.put(connection, "mosquitto_bind", bind.host)
        mosquitto.write_files(connection, folder, authority, address, facts.get(connection, "mosquitto_bind"))
    print(f"Wrote {folder}. Add this line to mosquitto.conf, and restart Mosquitto:\n\n    include_dir {folder}\n")
    print(f"Then start each worker on the same database:\n\n    burstwatch-server serve --broker {address}")
