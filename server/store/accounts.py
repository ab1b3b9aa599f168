"""People with passwords, their sessions, and the tokens of programs."""

import re
import unicodedata
from typing import Literal

from sqlalchemy import Connection, delete, insert, or_, select

from burstwatch.config.errors import InputError
from burstwatch.server import passwords
from burstwatch.server.store.database import upsert
from burstwatch.server.store.tables import tokens, users

TokenKind = Literal["program", "session"]

SESSION_SECONDS = 14 * 86400


def is_name(text: str) -> bool:
    """Whether `text` can name a person or a program."""
    return re.fullmatch(r"[\w.+@-]{1,100}", text) is not None


def checked_name(text: str | None) -> str:
    """A name from the command line. Raises InputError."""
    if not text or not is_name(text):
        raise InputError("give a NAME of 1 to 100 letters, digits and the signs . _ - + @")
    return text


def as_typed(password: str) -> str:
    """One spelling for an accent, which a terminal and a browser may each encode in their own way."""
    return unicodedata.normalize("NFC", password)


def set_user(connection: Connection, name: str, password_hash: str) -> None:
    """Add a person or change their password, which ends their sessions."""
    statement = upsert(connection, users).values(name=name, password=password_hash)
    connection.execute(statement.on_conflict_do_update(index_elements=["name"], set_={"password": password_hash}))
    remove_tokens(connection, "session", name)


def remove_user(connection: Connection, name: str) -> bool:
    """Remove a person and their sessions. False if there is none of that name."""
    remove_tokens(connection, "session", name)
    return connection.execute(delete(users).where(users.c.name == name)).rowcount > 0


def user_names(connection: Connection) -> list[str]:
    """Everybody who can log in."""
    return list(connection.scalars(select(users.c.name).order_by(users.c.name)))


def password_hash(connection: Connection, name: str) -> str | None:
    """None if there is nobody of that name."""
    found: str | None = connection.scalar(select(users.c.password).where(users.c.name == name))
    return found


def add_token(connection: Connection, kind: TokenKind, name: str, now: float) -> str:
    """Make a token and return it. It cannot be shown again."""
    token = f"bw_{passwords.new_secret()}"
    expires = now + SESSION_SECONDS if kind == "session" else None
    values = {"digest": passwords.digest(token), "kind": kind, "name": name, "created": now, "expires": expires}
    connection.execute(insert(tokens).values(values))
    return token


def holder(connection: Connection, kind: TokenKind, token: str, now: float) -> str | None:
    """Whose token this is, while it is good."""
    query = select(tokens.c.name).where(tokens.c.digest == passwords.digest(token), tokens.c.kind == kind)
    name: str | None = connection.scalar(query.where(or_(tokens.c.expires.is_(None), tokens.c.expires > now)))
    return name


def remove_tokens(connection: Connection, kind: TokenKind, name: str) -> bool:
    """Withdraw all that one holder has. False if there were none."""
    return connection.execute(delete(tokens).where(tokens.c.kind == kind, tokens.c.name == name)).rowcount > 0


def end_session(connection: Connection, token: str) -> None:
    """Log out of one browser."""
    connection.execute(delete(tokens).where(tokens.c.digest == passwords.digest(token), tokens.c.kind == "session"))


def program_tokens(connection: Connection) -> dict[str, float]:
    """Each program's name, and when its token was made."""
    query = select(tokens.c.name, tokens.c.created).where(tokens.c.kind == "program")
    return {row.name: row.created for row in connection.execute(query.order_by(tokens.c.name))}
