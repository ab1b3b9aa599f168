"""Reads what is going on now. Every query stays on the small index of open incidents, however many are stored."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, case, func, or_, select, true

from burstwatch.server.store.gateways import condition
from burstwatch.server.store.tables import campaigns, gateways, incidents

SEVERITIES = ("critical", "warning", "notice")

_c = incidents.c
_GRAVITY = case({name: rank for rank, name in enumerate(SEVERITIES)}, value=_c.severity)
# As expressions, these cannot tempt SQLite away from that index.
_CAMPAIGN, _IS_DRILL = _c.campaign + 0, case((_c.drill, 1), else_=0) == 1
# A revoked gateway can never close its incidents.
_URGENT = (
    _c.open == true(),
    _c.verdict.is_distinct_from("normal"),
    _c.agent.not_in(select(gateways.c.name).where(gateways.c.revoked)),
)


def single_incidents(connection: Connection, limit: int) -> Sequence[Row[Any]]:
    """Open incidents that no campaign stands for: real before drills, then the gravest, fleet-wide and latest."""
    query = select(incidents).where(*_URGENT, or_(_CAMPAIGN.is_(None), _c.gateways.is_not(None)))
    order = _IS_DRILL, _GRAVITY, _c.gateways.is_(None), _c.start.desc()
    return connection.execute(query.order_by(*order).limit(limit)).all()


def ongoing_campaigns(connection: Connection, limit: int) -> Sequence[Row[Any]]:
    """Campaigns with their number of incidents that are `ongoing`, and the worst `gravity` as a place in SEVERITIES."""
    tally = select(_CAMPAIGN.label("member_of"), func.count().label("ongoing"), func.min(_GRAVITY).label("gravity"))
    found = tally.where(*_URGENT).group_by("member_of").subquery()
    query = select(campaigns, found.c.ongoing, found.c.gravity).join(found, found.c.member_of == campaigns.c.number)
    return connection.execute(query.order_by(found.c.gravity, campaigns.c.gateways.desc()).limit(limit)).all()


def silent_gateways(connection: Connection, now: float, limit: int) -> list[str]:
    """Their names. Those with an incident open come first."""
    flooded = select(_c.agent.concat("")).where(_c.open == true(), ~_IS_DRILL)
    query = select(gateways.c.name).where(condition(now) == "silent")
    return list(connection.scalars(query.order_by(gateways.c.name.not_in(flooded), gateways.c.name).limit(limit)))
