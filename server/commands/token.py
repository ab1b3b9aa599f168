"""`burstwatch-server token`: the tokens with which programs use the API."""

import argparse
import logging
import sys
import time

from burstwatch.agent.outputs.terminal import moment
from burstwatch.config.errors import InputError
from burstwatch.server.commands.options import add_common, open_database, settings_from
from burstwatch.server.store import accounts

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    parser.add_argument("action", choices=("add", "list", "remove"), help="`add` prints the token, and nothing else")
    parser.add_argument("name", nargs="?", metavar="NAME", help="what the token is for, such as prometheus")
    add_common(parser)


def run(args: argparse.Namespace) -> None:
    """Add, list or remove."""
    name = "" if args.action == "list" else accounts.checked_name(args.name)
    with open_database(settings_from(args)) as database, database.write(alone="tokens") as connection:
        known = accounts.program_tokens(connection)
        if args.action == "add":
            if name in known:
                raise InputError(f"{name} has a token already: remove it first, or choose another name")
            lines = [accounts.add_token(connection, "program", name, time.time())]
            _log.info("this token cannot be shown again; send it as `Authorization: Bearer TOKEN`")
        elif args.action == "list":
            lines = [f"{holder}\t{moment(created)}" for holder, created in known.items()]
        elif accounts.remove_tokens(connection, "program", name):
            lines = [f"The token of {name} no longer works."]
        else:
            raise InputError(f"there is no token named {name}")
    sys.stdout.writelines(f"{line}\n" for line in lines)
