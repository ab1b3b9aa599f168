"""`burstwatch-server serve`: the broker, the store, the fleet's detection and the dashboard."""

import argparse
from contextlib import ExitStack, closing

from burstwatch.agent.addon import Addon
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
    with stop_signal() as asked, ExitStack() as stack:
        addons = [stack.enter_context(closing(addon)) for addon in addons_for(settings)]
        service = stack.enter_context(running(settings, addons))
        with service.database.read() as connection:
            broker = Broker.parse(settings.mqtt.broker) if settings.mqtt.broker else facts.get(connection, "broker")
            has_gateways = bool(gateways.active_names(connection))
        lines = [f"Dashboard  {service.dashboard}", f"Broker     {broker}", f"Database   {service.database.name}"]
        if not has_gateways:
            place = " with the same --data, --database or --config" * bool(args.data or args.database or args.config)
            lines.append(f"There is no gateway yet: add one by `burstwatch-server enroll NAME`{place}.")
        print("\n".join(lines), flush=True)
        asked.wait()


def addons_for(settings: ServerSettings) -> list[Addon]:
    """The add-ons that these settings ask for. Each stored event reaches them on one worker: see `handover`."""
    return []
