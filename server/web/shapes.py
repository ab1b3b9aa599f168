"""What the API takes and gives."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field
from sqlalchemy import Row

from burstwatch.agent.incident import rfc3339
from burstwatch.agent.wire.status import Status
from burstwatch.server.records import IncidentRecord
from burstwatch.server.store.commands import Delivery, Verdict
from burstwatch.server.store.gateways import Condition
from burstwatch.server.web.traffic import Stretch
from burstwatch.server.web.views import GatewayView

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
_NEXT = Field(description="The `cursor` of the next page, or null on the last.")


class Problem(BaseModel):
    """Why a request failed."""

    detail: str = Field(description="One sentence.")


class Incident(IncidentRecord):
    """An incident's latest event, and what the server adds."""

    number: int = Field(description="The server's own, unique in the fleet.")
    campaign: int | None = Field(description="The campaign that it is part of.")
    verdict: Verdict | None = Field(description="What an operator has called it.")
    gateways: list[str] = Field([], description="Who takes part in a fleet-wide incident. Absent otherwise.")


def incident(row: Row[Any]) -> dict[str, Any]:
    """An Incident. The record goes out as it was stored, so that it reads as `burstwatch scan --json` wrote it."""
    added = {"number": row.number, "campaign": row.campaign, "verdict": row.verdict}
    return {**row.record, **added, **({"gateways": row.gateways} if row.gateways else {})}


class IncidentPage(BaseModel):
    """Incidents by their start, the latest first."""

    items: list[Incident]
    next: str | None = _NEXT


class Event(BaseModel):
    """One step in an incident's life."""

    event: Literal["open", "update", "close"]
    time: Time
    severity: str
    pps: float = Field(description="The peak so far.")


class Feedback(BaseModel):
    """An operator's word on an incident."""

    verdict: Verdict


class FeedbackState(Feedback):
    """A verdict, and how far it has got."""

    delivery: Delivery = Field(description="It waits until the gateway has answered, however long that is offline.")
    detail: str = Field(description="The gateway's answer.")


class IncidentDetail(Incident):
    """An incident with its history."""

    events: list[Event] = Field(description="Oldest first.")
    feedback: FeedbackState | None = Field(description="Null unless a verdict was sent to a gateway.")


class Gateway(BaseModel):
    """A gateway as it was last heard."""

    name: str
    condition: Condition = Field(description="`waiting` is enrolled but never heard; `silent` left without a goodbye.")
    seen: Time | None = Field(description="Its last message, by the server's clock.")
    pps: float | None = Field(description="Packets a second. Null unless it is sending summaries.")
    bps: float | None = Field(description="Bits a second.")
    open_incidents: int = Field(description="Drills aside.")
    model: str | None = Field(description="The SHA-256 of the model that it runs.")
    model_name: str | None = Field(description="That model's name, if it was published through this server.")
    rejected: int = Field(description="Its messages that the server dropped.")
    status: Status | None = Field(description="Its last report on its own health.")

    @classmethod
    def of(cls, view: GatewayView, busy: Mapping[str, int]) -> Self:
        """`busy` holds the number of open incidents by gateway."""
        row = view.row
        same = {key: getattr(row, key) for key in ("name", "condition", "model", "model_name", "rejected")}
        rates: dict[str, Any] = {key: getattr(row, key) if view.has_rates else None for key in ("pps", "bps")}
        seen = None if row.seen is None else rfc3339(row.seen)
        return cls(**same, **rates, seen=seen, open_incidents=busy.get(row.name, 0), status=view.status)


class GatewayPage(BaseModel):
    """Gateways by name."""

    items: list[Gateway]
    next: str | None = _NEXT


class Point(BaseModel):
    """The peak rates, each a second, of one step."""

    time: Time = Field(description="When the step begins, in the traffic's own time.")
    pps: float
    bps: float
    unanswered: float = Field(description="Attempts that got no answer.")


class Traffic(BaseModel):
    """Rates over time. Steps without a summary are left out."""

    step: int = Field(description="Seconds.")
    points: list[Point]

    @classmethod
    def of(cls, stretch: Stretch) -> Self:
        """With times as text."""
        points = [Point.model_validate(vars(point) | {"time": rfc3339(point.time)}) for point in stretch.points]
        return cls(step=stretch.step, points=points)


class Sketch(BaseModel):
    """Attempts by hashed source (32 rows) and hashed target (32 columns)."""

    start: Time
    seconds: int = Field(description="Of traffic that the counts cover.")
    unanswered: list[list[int]]
    answered: list[list[int]]


class Campaign(BaseModel):
    """Incidents of several gateways that share a target or a source."""

    number: int
    role: Literal["target", "source"] = Field(description="What `address` is to the incidents.")
    address: str
    start: Time
    incidents: int
    gateways: int
    open: bool = Field(description="Whether any of its incidents is.")

    @classmethod
    def of(cls, row: Row[Any]) -> Self:
        """From a row of `campaigns.listing`."""
        return cls.model_validate(row._asdict() | {"start": rfc3339(row.start)})


class CampaignPage(BaseModel):
    """Campaigns, the latest first."""

    items: list[Campaign]
    next: str | None = _NEXT


class Model(BaseModel):
    """A model that was published, or that runs somewhere."""

    sha256: str
    name: str | None = Field(description="Null if it was installed on the gateway itself.")
    size: int | None = Field(description="Bytes.")
    published: Time | None
    running: int = Field(description="Gateways that run it.")
    waiting: int = Field(description="Gateways that it is on its way to.")
    failed: int = Field(description="Gateways that refused it.")


class ModelList(BaseModel):
    """Every model."""

    items: list[Model]


class Fleet(BaseModel):
    """The fleet now."""

    gateways: dict[Condition, int] = Field(description="How many are in each condition.")
    open_incidents: int = Field(description="Drills aside.")
    pps: float
    bps: float


class Health(BaseModel):
    """Whether this worker can do its job."""

    status: Literal["ok", "unavailable"]
    database: bool
    broker: bool
