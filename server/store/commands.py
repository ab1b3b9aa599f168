"""Feedback and models on their way to gateways. A command is kept, and sent again, until a status answers it."""

import hashlib
import secrets
from collections.abc import Collection, Sequence
from typing import Any, Literal

from sqlalchemy import Connection, Row, and_, bindparam, case, delete, func, insert, select, update

from burstwatch.agent.wire.status import MAX_NOTE_LETTERS, MAX_OUTCOMES, Status
from burstwatch.server.store.database import upsert
from burstwatch.server.store.gateways import condition
from burstwatch.server.store.tables import commands, gateways, models

Verdict = Literal["normal", "attack"]
Delivery = Literal["waiting", "applied", "failed"]

_c = commands.c


def add_feedback(connection: Connection, gateway: str, incident: str, verdict: Verdict, now: float) -> None:
    """Queue a verdict, in place of any earlier one on the same incident."""
    connection.execute(delete(commands).where(_c.gateway == gateway, _c.kind == "feedback", _c.subject == incident))
    connection.execute(insert(commands), [_new(gateway, "feedback", incident, now) | {"verdict": verdict}])


def add_model(connection: Connection, name: str, content: bytes, recipients: Sequence[str], now: float) -> str:
    """Store a model and queue it, in place of any other that is on its way to these gateways. Returns its digest."""
    digest = hashlib.sha256(content).hexdigest()
    values = {"name": name, "published": now}
    keep = upsert(connection, models).values(sha256=digest, size=len(content), content=content, **values)
    connection.execute(keep.on_conflict_do_update(index_elements=["sha256"], set_=values))
    earlier = delete(commands).where(_c.gateway == bindparam("recipient"), _c.kind == "model")
    connection.execute(earlier, [{"recipient": gateway} for gateway in recipients])
    connection.execute(insert(commands), [_new(gateway, "model", digest, now) for gateway in recipients])
    return digest


def _new(gateway: str, kind: str, subject: str, now: float) -> dict[str, Any]:
    return {
        "id": secrets.token_hex(8),
        "gateway": gateway,
        "kind": kind,
        "subject": subject,
        "created": now,
        "due": now,
    }


def due(connection: Connection, now: float, limit: int) -> Sequence[Row[Any]]:
    """What should be sent now to gateways that are there to hear it, feedback first. A model comes with its size."""
    joined = commands.join(gateways, gateways.c.name == _c.gateway).outerjoin(models, models.c.sha256 == _c.subject)
    query = select(commands, models.c.size).select_from(joined).where(_c.due <= now, condition(now) == "online")
    return connection.execute(query.order_by(_c.kind, _c.due).limit(limit)).all()


def postpone(connection: Connection, command_id: str, until: float) -> None:
    """Note that a command is being sent, and when to try again if no answer has come."""
    unanswered = update(commands).where(_c.id == command_id, _c.due.is_not(None))
    connection.execute(unanswered.values(due=until, tries=_c.tries + 1))


def note_outcomes(connection: Connection, statuses: Sequence[tuple[str, Status, float]]) -> None:
    """Settle the commands that these statuses answer. A gateway can only answer its own."""
    answers = [
        {"sender": name, "answered": outcome.id, "ok": outcome.ok, "detail": outcome.detail[:MAX_NOTE_LETTERS]}
        for name, status, _ in statuses
        for outcome in status.outcomes[-MAX_OUTCOMES:]
    ]
    if answers:
        matching = and_(_c.id == bindparam("answered"), _c.gateway == bindparam("sender"), _c.due.is_not(None))
        connection.execute(update(commands).where(matching).values(due=None), answers)


def hasten(connection: Connection, names: Collection[str], now: float) -> None:
    """These gateways have just spoken, so feedback that they missed need not wait for its next try."""
    if names:
        missed = _c.gateway.in_(list(names)), _c.kind == "feedback", _c.due > now, _c.tries > 1
        connection.execute(update(commands).where(*missed).values(due=now))


def model_answers(connection: Connection, digest: str) -> dict[str, Row[Any]]:
    """What each gateway has said of a model, as `ok` and `detail`."""
    query = select(_c.gateway, _c.ok, _c.detail).where(_c.kind == "model", _c.subject == digest, _c.ok.is_not(None))
    return {row.gateway: row for row in connection.execute(query)}


def latest(connection: Connection, gateway: str, kind: str, subject: str | None = None) -> Row[Any] | None:
    """A gateway's last command of a kind, with its `delivery`, and a model's `name`."""
    delivery = case((_c.ok.is_(None), "waiting"), (_c.ok, "applied"), else_="failed")
    joined = commands.outerjoin(models, models.c.sha256 == _c.subject)
    query = select(commands, delivery.label("delivery"), models.c.name).select_from(joined)
    query = query.where(_c.gateway == gateway, _c.kind == kind, *([] if subject is None else [_c.subject == subject]))
    return connection.execute(query.order_by(_c.created.desc()).limit(1)).first()


def model_content(connection: Connection, digest: str) -> bytes:
    """A published model's file."""
    content: bytes = connection.execute(select(models.c.content).where(models.c.sha256 == digest)).scalar_one()
    return content


def rollouts(connection: Connection) -> list[dict[str, Any]]:
    """Each model that was published or runs somewhere: on how many gateways it is `running`, `waiting` and `failed`."""
    unknown = {"name": None, "size": None, "published": None, "running": 0, "waiting": 0, "failed": 0}
    published = select(models.c.sha256, models.c.name, models.c.size, models.c.published)
    rows = connection.execute(published.order_by(models.c.published.desc()))
    found = {row.sha256: unknown | row._asdict() for row in rows}
    running = select(gateways.c.model, func.count()).where(gateways.c.model.is_not(None), ~gateways.c.revoked)
    for digest, number in connection.execute(running.group_by(gateways.c.model)):
        found.setdefault(digest, unknown | {"sha256": digest})["running"] = number
    sent = select(_c.subject, _c.ok, func.count()).join(gateways, gateways.c.name == _c.gateway)
    sent = sent.where(_c.kind == "model", _c.ok.is_not(True), ~gateways.c.revoked)
    for digest, ok, number in connection.execute(sent.group_by(_c.subject, _c.ok)):
        found.setdefault(digest, unknown | {"sha256": digest})["waiting" if ok is None else "failed"] = number
    return list(found.values())


def failed_models(connection: Connection, limit: int) -> Sequence[Row[Any]]:
    """The gateways that refused the model last sent to them, and why."""
    query = select(commands, models.c.name).join(models, models.c.sha256 == _c.subject)
    query = query.where(_c.kind == "model", _c.ok.is_(False))
    return connection.execute(query.order_by(_c.gateway).limit(limit)).all()
