"""Carries stored commands to the gateways that are there to hear them."""

import functools

from burstwatch.agent.wire.commands import Feedback, encode_command, model_chunks
from burstwatch.server.mqtt.link import Link
from burstwatch.server.store import commands
from burstwatch.server.store.database import Database

FIRST_RETRY_SECONDS = 5  # Doubled after each try.
LONGEST_RETRY_SECONDS = 600
SLOWEST_BYTES_PER_SECOND = 20_000  # A model is given the time that a 160 kbit/s line needs, before it is sent again.
COMMANDS_PER_ROUND = 200
BYTES_PER_ROUND = 4 << 20  # So that a model for the whole fleet neither fills the uplink nor the broker's memory.


def deliver(database: Database, link: Link, now: float) -> None:
    """One round. A command is postponed before it is sent, so that no other worker sends it too."""
    if not link.is_up():
        return
    sending, budget = [], BYTES_PER_ROUND
    with database.write(alone="courier") as connection:
        for command in commands.due(connection, now, COMMANDS_PER_ROUND):
            if budget <= 0:
                break
            size = command.size if command.kind == "model" else 0
            patience = min(FIRST_RETRY_SECONDS * 2 ** min(command.tries, 16), LONGEST_RETRY_SECONDS)
            commands.postpone(connection, command.id, now + patience + size / SLOWEST_BYTES_PER_SECOND)
            sending.append(command)
            budget -= size

    @functools.cache
    def content(digest: str) -> bytes:
        with database.read() as connection:
            return commands.model_content(connection, digest)

    for command in sending:
        if command.kind == "model":
            for chunk in model_chunks(command.id, content(command.subject)):
                link.send(command.gateway, encode_command(chunk))
        else:
            link.send(command.gateway, encode_command(Feedback(command.id, command.subject, command.verdict)))
