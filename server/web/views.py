"""Stored rows as the pages and the API see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from fastapi import HTTPException
from sqlalchemy import Connection, Row

from burstwatch.agent.incident import Incident
from burstwatch.agent.wire.status import Status
from burstwatch.server.records import FLEET
from burstwatch.server.store import campaigns, commands, gateways, incidents
from burstwatch.server.web.queries import CampaignQuery, GatewayQuery


@dataclass(frozen=True)
class IncidentView:
    """An incident's latest event, and what only the server knows of it."""

    number: int
    latest: Incident
    campaign: int | None
    verdict: str | None
    gateways: Sequence[str]  # Who takes part, if it is fleet-wide.
    received: float

    @classmethod
    def of(cls, row: Row[Any]) -> Self:
        """From a row of `incidents`."""
        latest = Incident.from_record(row.record)
        return cls(row.number, latest, row.campaign, row.verdict, row.gateways or (), row.received)

    @property
    def is_open(self) -> bool:
        """Whether no close has come."""
        return self.latest.event != "close"

    @property
    def is_fleet_wide(self) -> bool:
        """Whether the server found it in the sum of the summaries."""
        return self.latest.agent == FLEET

    @property
    def end(self) -> float:
        """When it ended, or else when it was last known to be going on."""
        return max(self.latest.start, self.latest.time if self.latest.end is None else self.latest.end)


@dataclass(frozen=True)
class GatewayView:
    """A row of `gateways.listing`, with its last status decoded."""

    row: Row[Any]
    status: Status | None

    @classmethod
    def of(cls, row: Row[Any]) -> Self:
        """A status that this release cannot read is left out."""
        try:
            return cls(row, Status.decode(row.status) if row.status else None)
        except ValueError:
            return cls(row, None)

    @property
    def has_rates(self) -> bool:
        """Whether `row.pps` and `row.bps` are current."""
        is_online = self.row.condition == "online"
        return bool(is_online and (self.row.summarized or 0) > self.row.seen - gateways.SILENT_SECONDS)


def incident(connection: Connection, number: int) -> Row[Any]:
    """One incident, or 404."""
    return _found(incidents.find(connection, number), f"There is no incident {number}. It may have expired.")


def campaign(connection: Connection, number: int) -> Row[Any]:
    """One campaign, or 404."""
    missing = f"There is no campaign {number}. It may have expired, or have joined an earlier one."
    return _found(campaigns.find(connection, number), missing)


def gateway(connection: Connection, name: str, now: float) -> GatewayView:
    """One gateway, or 404."""
    return GatewayView.of(_found(gateways.find(connection, name, now), f"There is no gateway named {name[:64]}."))


def _found(row: Row[Any] | None, missing: str) -> Row[Any]:
    if row is None:
        raise HTTPException(404, missing)
    return row


def gateway_page(
    connection: Connection, query: GatewayQuery, limit: int, now: float
) -> tuple[list[GatewayView], str | None]:
    """Some gateways by name, and the cursor of those that follow."""
    wanted: dict[str, Any] = {"containing": query.q, "only": query.condition, "troubled": query.troubled}
    rows = gateways.listing(connection, now, limit=limit + 1, model=query.model, after=query.cursor, **wanted)
    return list(map(GatewayView.of, rows[:limit])), rows[limit - 1].name if len(rows) > limit else None


def campaign_page(connection: Connection, query: CampaignQuery, limit: int) -> tuple[Sequence[Row[Any]], str | None]:
    """Some campaigns, the latest first, and the cursor of those that follow."""
    rows = campaigns.listing(connection, limit + 1, query.cursor)
    return rows[:limit], str(rows[limit - 1].number) if len(rows) > limit else None


def feedback(connection: Connection, row: Row[Any]) -> Row[Any] | None:
    """The command that carries an incident's verdict to its gateway."""
    return commands.latest(connection, row.agent, "feedback", row.id) if row.verdict else None
