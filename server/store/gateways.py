"""Who the gateways are, when each was last heard, and what condition that leaves it in."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal

from sqlalchemy import Boolean, ColumnElement, Connection, Row, and_, bindparam, case, func, or_, select, true, update

from burstwatch.agent.wire.status import STATUS_SECONDS, Status
from burstwatch.agent.wire.summary import WINDOW_SECONDS, Summary
from burstwatch.server.store.database import among, greater, upsert, upsert_many
from burstwatch.server.store.summaries import rates
from burstwatch.server.store.tables import gateways, health, models

Condition = Literal["silent", "online", "waiting", "stopped", "revoked"]

SILENT_SECONDS = 4 * WINDOW_SECONDS  # Three summaries missed.
SILENT_SECONDS_BY_STATUS = 2.5 * STATUS_SECONDS  # For a gateway that sends no summaries.
STRAGGLER_SECONDS = 3  # What a gateway sent before it left may reach another worker this much later.

_c = gateways.c


def condition(now: float) -> ColumnElement[str]:
    """A gateway's Condition. One that never sent a status was a replay, and has stopped, not fallen silent."""
    has_left = _c.seen <= _c.stated + STRAGGLER_SECONDS
    patience = case(
        (_c.summarized > _c.seen - SILENT_SECONDS_BY_STATUS, SILENT_SECONDS), else_=SILENT_SECONDS_BY_STATUS
    )
    return case(
        (_c.revoked, "revoked"),
        (_c.seen.is_(None), "waiting"),
        (and_(_c.state == "lost", has_left), "silent"),
        (and_(_c.state == "stopped", has_left), "stopped"),
        (_c.seen + patience > now, "online"),
        (or_(_c.state.is_(None), _c.state == "stopped"), "stopped"),
        else_="silent",
    )


def enroll(connection: Connection, name: str, password_hash: str) -> None:
    """Give a gateway a password, in place of any earlier one."""
    values = {"password": password_hash, "revoked": False}
    insert = upsert(connection, gateways).values(name=name, **values)
    connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_=values))


def revoke(connection: Connection, name: str) -> bool:
    """Shut a gateway out. False if there is none of that name."""
    return connection.execute(update(gateways).where(_c.name == name).values(revoked=True, password=None)).rowcount > 0


def revoked_among(connection: Connection, names: Collection[str]) -> set[str]:
    """Those of `names` that are shut out."""
    return set(connection.scalars(select(_c.name).where(among(connection, _c.name, names), _c.revoked == true())))


def passwords(connection: Connection, names: Iterable[str] | None = None) -> dict[str, str | None]:
    """The password hash of each enrolled gateway, and None for each revoked one."""
    query = select(_c.name, _c.password).where(or_(_c.password.is_not(None), _c.revoked))
    if names is not None:
        query = query.where(_c.name.in_(list(names)))
    return dict(connection.execute(query).all())


def note_heard(connection: Connection, heard: Mapping[str, Summary | None], now: float) -> None:
    """Note a message from each gateway, and its latest summary if one came. This also locks their rows, in order."""
    if not heard:
        return
    latest = [{"name": name, "seen": now, **_latest(heard[name], now)} for name in sorted(heard)]
    insert, rows = upsert_many(connection, gateways, latest)
    connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_=_changes_when_heard()), rows)


@functools.cache  # Building them takes longer than running them.
def _changes_when_heard() -> dict[str, ColumnElement[Any]]:
    new = gateways.alias("excluded").c
    # A clock may jump back for good, so an older window does count once the stored one is stale.
    is_current = and_(
        new.summarized.is_not(None),
        or_(_c.summarized.is_(None), new.window_start > _c.window_start, _c.summarized < new.seen - WINDOW_SECONDS / 2),
    )
    changes: dict[str, ColumnElement[Any]] = {"seen": greater(_c.seen, new.seen)}
    for key in ("summarized", "window_start", "pps", "bps", "seed_id"):
        changes[key] = case((is_current, new[key]), else_=_c[key])
    return changes


def _latest(summary: Summary | None, now: float) -> dict[str, Any]:
    if summary is None:
        return dict.fromkeys(("summarized", "window_start", "pps", "bps", "seed_id"))
    pps, bps, _ = rates(summary)
    return {"summarized": now, "window_start": summary.start, "pps": pps, "bps": bps, "seed_id": summary.seed_id}


def note_statuses(connection: Connection, statuses: Sequence[tuple[str, Status, float]]) -> None:
    """Store (gateway, status, when it arrived). One that arrived earlier, through another worker, changes nothing."""
    own = [item for item in statuses if item[1].state != "lost"]
    wills = [{"gateway": name, "run": will.boot, "at": at} for name, will, at in statuses if will.state == "lost"]
    change = update(gateways).values(stated=bindparam("at"))
    change, is_newer = change.where(_c.name == bindparam("gateway")), func.coalesce(_c.stated, 0) <= bindparam("at")
    if own:
        # Within one run a stop is the last word, whichever came first.
        is_same_run = and_(_c.boot == bindparam("run"), _c.boot != "")
        is_stop = bindparam("stops", type_=Boolean)
        applies = case(
            (and_(is_same_run, is_stop), True), (and_(is_same_run, _c.state == "stopped"), False), else_=is_newer
        )
        rows = [{"gateway": name, "at": at, **_stated(status)} for name, status, at in own]
        connection.execute(change.where(applies), rows)
    if wills:
        # The broker may notice that an old run is dead only after the next one has connected.
        is_this_run = or_(_c.boot.is_(None), and_(_c.boot == bindparam("run"), _c.state != "stopped"))
        connection.execute(change.where(is_newer, is_this_run).values(state="lost"), wills)


def keep_health(connection: Connection, statuses: Mapping[str, tuple[bytes, float]]) -> None:
    """Store each gateway's (status, when it arrived), unless a later one is there."""
    if not statuses:
        return
    kept = [{"gateway": name, "received": at, "status": status} for name, (status, at) in sorted(statuses.items())]
    insert, rows = upsert_many(connection, health, kept)
    changes = {"received": insert.excluded.received, "status": insert.excluded.status}
    is_later = insert.excluded.received >= health.c.received
    connection.execute(insert.on_conflict_do_update(index_elements=["gateway"], set_=changes, where=is_later), rows)


def _stated(status: Status) -> dict[str, Any]:
    stored = {"state": status.state, "boot": status.boot, "model": status.model, "troubled": bool(status.problems)}
    return stored | {"run": status.boot, "stops": status.state == "stopped"}


def note_rejections(connection: Connection, rejections: Sequence[tuple[str, str]]) -> None:
    """Count each (gateway, reason) against its gateway, if that is known."""
    if rejections:
        change = update(gateways).where(_c.name == bindparam("gateway")).values(rejected=_c.rejected + 1)
        connection.execute(change, [{"gateway": name, "rejection": why} for name, why in sorted(rejections)])


def listing(
    connection: Connection,
    now: float,
    *,
    limit: int,
    names: Iterable[str] | None = None,
    containing: str | None = None,
    only: Condition | None = None,
    troubled: bool = False,
    model: str | None = None,
    after: str | None = None,
    first: Iterable[str] | None = None,
) -> Sequence[Row[Any]]:
    """Gateways by name, with condition, status and model name. With `first`, those and the silent ones lead."""
    state = condition(now)
    query = select(gateways, state.label("condition"))
    if names is not None:
        query = query.where(_c.name.in_(list(names)))
    if containing:
        query = query.where(_c.name.icontains(containing, autoescape=True))
    if only:
        query = query.where(state == only)
    if troubled:
        query = query.where(_c.troubled)
    if model:
        query = query.where(_c.model == model)
    if after:
        query = query.where(_c.name > after)
    rank: ColumnElement[Any] = _c.name
    if first is not None:
        rank = case({"silent": 0, "online": 2}, value=state, else_=4) + case((_c.name.in_(list(first)), 0), else_=1)
    page = query.add_columns(rank.label("rank")).order_by("rank", _c.name).limit(limit).subquery()
    joined = page.outerjoin(health, health.c.gateway == page.c.name).outerjoin(models, models.c.sha256 == page.c.model)
    whole = select(page, health.c.status, models.c.name.label("model_name")).select_from(joined)
    return connection.execute(whole.order_by(page.c.rank, page.c.name)).all()


def find(connection: Connection, name: str, now: float) -> Row[Any] | None:
    """One row of `listing`."""
    return next(iter(listing(connection, now, limit=1, names=[name])), None)


def census(connection: Connection, now: float) -> dict[str, int]:
    """How many gateways are in each condition that any is in."""
    query = select(condition(now).label("found"), func.count()).group_by("found")
    return dict(connection.execute(query).all())


def current_rates(connection: Connection, now: float) -> tuple[float, float]:
    """Packets and bits a second, over the gateways that are sending summaries."""
    query = select(func.sum(_c.pps), func.sum(_c.bps)).where(_c.summarized > now - SILENT_SECONDS)
    pps, bps = connection.execute(query).one()
    return pps or 0.0, bps or 0.0


def active_names(connection: Connection) -> list[str]:
    """Every gateway that is not revoked."""
    return list(connection.scalars(select(_c.name).where(~_c.revoked).order_by(_c.name)))
