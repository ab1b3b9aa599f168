"""`burstwatch-server revoke`: shuts a gateway out, and keeps its history."""

import argparse

from burstwatch.server import enrolment, mosquitto
from burstwatch.server.commands.options import add_common, open_database, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the gateway; `enroll` lets it in again")
    add_common(parser)


def run(args: argparse.Namespace) -> None:
    with open_database(settings_from(args)) as database:
        with database.write() as connection:
            enrolment.revoke(connection, args.name)
        print(f"{args.name} is revoked: nothing that it sends is stored any more.")
        mosquitto.refresh_passwords(database)
