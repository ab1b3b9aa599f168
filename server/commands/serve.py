"""`burstwatch-server serve`: the broker, the store, the fleet's detection and the dashboard."""

import argparse

from burstwatch.config.mqtt import Broker
from burstwatch.config.server import ServerSettings
from burstwatch.server.commands.options import add_common, add_public_name, settings_from
from burstwatch.server.service import running, stop_signal
from burstwatch.server.store import facts, gateways


def add_arguments(parser: argparse.ArgumentParser) -> None:
    usual = ServerSettings()
    parser.add_argument("--listen", metavar="HOST:PORT", help=f"for the dashboard and API (default: {usual.listen})")
    broker = parser.add_mutually_exclusive_group()
    broker.add_argument("--mqtt-listen", metavar="HOST:PORT", help=f"for gateways (default: {usual.mqtt_listen})")
    broker.add_argument("--broker", metavar="URL", help="be one of the workers on this broker, and run none")
    add_public_name(parser)
    add_common(parser)


def run(args: argparse.Namespace) -> None:
    settings = settings_from(args)
    with stop_signal() as asked, running(settings) as service:
        with service.database.read() as connection:
            broker = Broker.parse(settings.mqtt.broker) if settings.mqtt.broker else facts.get(connection, "broker")
            has_gateways = bool(gateways.active_names(connection))
        lines = [f"Dashboard  {service.dashboard}", f"Broker     {broker}", f"Database   {service.database.name}"]
        if not has_gateways:
            place = " with the same --data, --database or --config" * bool(args.data or args.database or args.config)
            lines.append(f"There is no gateway yet: add one by `burstwatch-server enroll NAME`{place}.")
        print("\n".join(lines), flush=True)
        asked.wait()
