"""`burstwatch-server user`: the people who can log in to the dashboard."""

import argparse
import getpass
import sys

from burstwatch.config.encoding import decode_text
from burstwatch.config.errors import InputError
from burstwatch.server import passwords
from burstwatch.server.commands.options import add_common, open_database, settings_from
from burstwatch.server.store import accounts

MIN_PASSWORD_LETTERS = 8
MAX_PASSWORD_LETTERS = 1000  # What still fits a login form's request, in any script.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    parser.add_argument("action", choices=("add", "list", "remove"), help="`add` also sets a new password")
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.epilog = "The password is asked for on a terminal, and is otherwise the first line of standard input."
    add_common(parser)


def run(args: argparse.Namespace) -> None:
    """Add, list or remove."""
    name = "" if args.action == "list" else accounts.checked_name(args.name)
    with open_database(settings_from(args)) as database:
        hashed = passwords.hash_for_person(_password(name)) if args.action == "add" else ""
        with database.write() as connection:
            known = accounts.user_names(connection)
            if args.action == "add":
                accounts.set_user(connection, name, hashed)
                lines = [f"{name} has a new password, and is logged out." if name in known else f"{name} can log in."]
            elif args.action == "list":
                lines = known
            elif accounts.remove_user(connection, name):
                lines = [f"{name} is removed, and logged out."]
            else:
                raise InputError(f"there is no user named {name}")
    sys.stdout.writelines(f"{line}\n" for line in lines)


def _password(name: str) -> str:
    password = _asked(name) if sys.stdin.isatty() else _piped()
    if not MIN_PASSWORD_LETTERS <= len(password) <= MAX_PASSWORD_LETTERS:
        raise InputError(f"the password must have {MIN_PASSWORD_LETTERS} to {MAX_PASSWORD_LETTERS} characters")
    return accounts.as_typed(password)


def _asked(name: str) -> str:
    try:
        password = getpass.getpass(f"Password for {name}: ")
        if password != getpass.getpass("Again: "):
            raise InputError("the two passwords differ")
    except EOFError:
        raise InputError("no password was given") from None
    return password


def _piped() -> str:
    text = decode_text(sys.stdin.buffer.read(8 * MAX_PASSWORD_LETTERS))
    return next(iter(text.splitlines()), "")
