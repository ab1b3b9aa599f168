"""`burstwatch-server publish`: sends a model to gateways, now or when they are next online."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

from burstwatch.agent.behaviour.model import check_model
from burstwatch.agent.console import printable
from burstwatch.agent.wire.commands import MAX_MODEL_BYTES
from burstwatch.config.errors import InputError
from burstwatch.server.commands.options import add_common, open_database, settings_from
from burstwatch.server.enrolment import unknown_gateway
from burstwatch.server.store import commands, gateways
from burstwatch.server.store.database import Database

NOT_EVERYWHERE = 1  # The exit status, with --wait.
POLL_SECONDS = 0.25
NAMES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="an ONNX file from `burstwatch-export memstream`")
    recipients = parser.add_mutually_exclusive_group()
    recipients.add_argument("--gateway", action="append", metavar="NAME", help="only to this one; may be repeated")
    recipients.add_argument("--all", action="store_true", help="to every gateway (the default)")
    parser.add_argument(
        "--wait",
        type=float,
        metavar="SECONDS",
        help=f"wait this long for the gateways' answers; the status is {NOT_EVERYWHERE} unless all run the model",
    )
    add_common(parser)


def run(args: argparse.Namespace) -> int:
    with args.model.open("rb") as file:
        content = file.read(MAX_MODEL_BYTES + 1)
    if len(content) > MAX_MODEL_BYTES:
        raise InputError(
            f"{args.model}: larger than {MAX_MODEL_BYTES >> 20} MiB, which is the most that a gateway takes"
        )
    check_model(content, str(args.model))
    name = printable(args.model.name)
    with open_database(settings_from(args)) as database:
        with database.write() as connection:
            active = gateways.active_names(connection)
            recipients = sorted(set(args.gateway or active))
            if unknown := sorted(set(recipients) - set(active)):
                raise unknown_gateway(connection, unknown[0])
            if not recipients:
                raise InputError(
                    f"{database.name}: there is no gateway yet: add one by `burstwatch-server enroll NAME`"
                )
            digest = commands.add_model(connection, name, content, recipients, time.time())
        print(f"Published {name} ({len(content) / 1e3:,.0f} kB, SHA-256 {digest[:12]}) to {_some(recipients)}.")
        if args.wait is None:
            print("Each takes it as soon as it is online. The dashboard shows which model runs where.")
            return 0
        return _await_answers(database, digest, recipients, args.wait)


def _await_answers(database: Database, digest: str, recipients: Sequence[str], seconds: float) -> int:
    deadline = time.monotonic() + seconds
    while True:
        with database.read() as connection:
            answers = commands.model_answers(connection, digest)
        waiting = [name for name in recipients if name not in answers]
        if not (waiting and time.monotonic() < deadline):
            break
        time.sleep(POLL_SECONDS)
    running = [name for name in recipients if name in answers and answers[name].ok]
    if running:
        print(f"It runs on {_some(running)}.")
    for name in recipients:
        if name in answers and not answers[name].ok:
            print(f"{name} refused it: {printable(answers[name].detail)}")
    if waiting:
        print(f"It is still on its way to {_some(waiting)}.")
    return 0 if len(running) == len(recipients) else NOT_EVERYWHERE


def _some(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= NAMES_SHOWN else f"{len(names):,} gateways"
