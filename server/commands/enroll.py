"""`burstwatch-server enroll`: a gateway's credentials, as a settings file that is ready to use."""

import argparse
import logging
import sys
from pathlib import Path

from sqlalchemy import Connection

from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import Broker
from burstwatch.config.server import Endpoint, ServerSettings, is_loopback
from burstwatch.server import certificates, enrolment, mosquitto
from burstwatch.server.addresses import embedded_address
from burstwatch.server.commands.options import add_common, data_folder, open_database, settings_from
from burstwatch.server.store import facts

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", metavar="NAME", help="the gateway; several need --output")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="write DIR/NAME.toml, and print nothing")
    parser.add_argument("--renew", action="store_true", help="replace the password of a gateway that has one")
    parser.add_argument("--broker", metavar="URL", help="where this gateway reaches the broker (default: as served)")
    add_common(parser)


def run(args: argparse.Namespace) -> None:
    settings = settings_from(args)
    if len(args.names) > 1 and not args.output:
        raise InputError("several gateways need --output DIR, for a settings file each")
    with open_database(settings) as database:
        # The files are written before the commit: a password that nobody has would only lock the gateway out.
        with database.write() as connection:
            broker, authority = _way_in(connection, settings, args.broker)
            files = enrolment.enroll(connection, args.names, broker, authority, renew=args.renew)
            if args.output:
                args.output.mkdir(mode=0o700, parents=True, exist_ok=True)
                for name, text in files.items():
                    certificates.write_secret(args.output / f"{name}.toml", text.encode(), flush=False)
            else:
                sys.stdout.writelines(files.values())
                sys.stdout.flush()
        place = f"Copy its file from {args.output} to each" if args.output else "Save these settings on the"
        log.info("%s gateway, and start `burstwatch run --config FILE` there.", place)
        if is_loopback(broker.host):
            log.info("The broker is on loopback. For other hosts, first `serve --mqtt-listen 0.0.0.0:8883`.")
        mosquitto.refresh_passwords(database)


def _way_in(connection: Connection, settings: ServerSettings, chosen: str | None) -> tuple[Broker, str | None]:
    """The broker and its authority: as the server last ran, or else as these settings would have it run."""
    url = chosen or facts.get(connection, "broker") or settings.mqtt.broker
    listening = Endpoint.parse(settings.mqtt_listen)
    broker = Broker.parse(url) if url else embedded_address(settings, listening.host, listening.port)
    authority = facts.get(connection, "authority")
    if authority is None and broker.tls and (chosen or not settings.mqtt.broker):
        authority = certificates.authority_in(data_folder(settings)).pem
    return broker, authority
