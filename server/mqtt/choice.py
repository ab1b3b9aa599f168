"""Makes either link from the settings, and notes for `enroll` how gateways reach it."""

import dataclasses
import socket
import ssl
from pathlib import Path

from burstwatch.agent.outputs.connection import Access
from burstwatch.config.mqtt import Broker
from burstwatch.config.server import ServerSettings, is_loopback
from burstwatch.server import certificates
from burstwatch.server.addresses import embedded_address, own_names
from burstwatch.server.metrics import Metrics
from burstwatch.server.mqtt.embedded import EmbeddedBroker
from burstwatch.server.mqtt.link import Inbox
from burstwatch.server.mqtt.shared import SharedLink
from burstwatch.server.passwords import new_secret
from burstwatch.server.records import FLEET
from burstwatch.server.store import facts
from burstwatch.server.store.database import Database


def embedded_link(
    settings: ServerSettings, listening: socket.socket, folder: Path, database: Database, inbox: Inbox, metrics: Metrics
) -> EmbeddedBroker:
    """A broker on this socket. Its certificate is new at each start, and so names today's addresses."""
    host, port = listening.getsockname()[:2]
    address, authority = embedded_address(settings, host, port), certificates.authority_in(folder)
    certificate = folder / certificates.BROKER_FILE
    certificates.write_secret(certificate, authority.issue([address.host, *own_names()]))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate)
    with database.write() as connection:
        facts.put(connection, "broker", str(address))
        facts.put(connection, "authority", authority.pem)
    # With a public name, a tunnel or a proxy brings strangers to loopback.
    guests = is_loopback(host) and not settings.public_name
    return EmbeddedBroker(listening, tls, database, inbox, metrics, guests=guests, plain=not settings.require_tls)


def shared_link(settings: ServerSettings, database: Database, *, urgent: Inbox, bulk: Inbox) -> SharedLink:
    """A connection to the broker in the settings. What they leave out is as `burstwatch-server mosquitto` made it."""
    mqtt, address = settings.mqtt, Broker.parse(settings.mqtt.broker or "")
    with database.write() as connection:
        group = facts.settle(connection, "group", new_secret())
        password, authority = facts.get(connection, "worker_password"), facts.get(connection, "authority")
        if not password:
            authority = mqtt.ca or (mqtt.ca_file and mqtt.ca_file.read_text("ascii", "ignore")) or ""
            facts.put(connection, "broker", str(address))
            facts.put(connection, "authority", authority)
    if password and not (address.username or mqtt.username or mqtt.find_password()):
        mqtt = dataclasses.replace(mqtt, password=password)
    if address.tls and not (mqtt.ca or mqtt.ca_file):
        mqtt = dataclasses.replace(mqtt, ca=authority)
    return SharedLink(Access.of(mqtt, FLEET), group, database, urgent, bulk)
