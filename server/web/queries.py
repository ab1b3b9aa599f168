"""The parameters that the pages and the API share."""

import ipaddress
import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import Path
from pydantic import BaseModel, Field, ValidationInfo, field_validator, model_validator

from burstwatch.agent.incident import Direction, Kind, Severity
from burstwatch.agent.wire.messages import MAX_NUMBER
from burstwatch.server.store import search
from burstwatch.server.store.gateways import Condition

MAX_PAGE = 1000  # Items in one answer of the API.

Number = Annotated[int, Path(ge=0, le=MAX_NUMBER, description="The server's own number, as in the listing.")]
Name = Annotated[str, Path(description="The gateway.")]
Span = Literal["10m", "1h", "6h", "24h", "7d"]

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_A_TIME = "RFC 3339, a date (UTC), or an age such as 15m, 24h or 7d"


def age(text: str) -> int | None:
    """The seconds of an age such as "24h". None for other text."""
    found = re.fullmatch(r"([0-9]{1,9})([smhd])", text)
    return int(found[1]) * _UNITS[found[2]] if found else None


def _moment(text: str, now: float) -> float:
    if (seconds := age(text)) is not None:
        return now - seconds
    # An offset's plus sign arrives as a space unless the client escapes it.
    parsed = datetime.fromisoformat(re.sub(r"(:[0-9.]+) (?=\d\d:?\d\d$)", r"\1+", text.upper()))
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()


class _Query(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, values: dict[str, Any]) -> dict[str, Any]:
        """A form sends its empty fields too, and what people paste has spaces around it."""
        trimmed = {key: value.strip() if isinstance(value, str) else value for key, value in values.items()}
        return {key: value for key, value in trimmed.items() if value != ""}


class Paged(_Query):
    """How much of a listing."""

    limit: int = Field(100, ge=1, description=f"Items in a page. More than {MAX_PAGE} counts as {MAX_PAGE}.")

    @field_validator("limit")
    @classmethod
    def _capped(cls, limit: int) -> int:
        return min(limit, MAX_PAGE)


class IncidentFilter(_Query):
    """Which incidents."""

    state: Literal["open", "closed"] | None = None
    severity: Severity | None = None
    kind: Kind | None = None
    direction: Direction | None = None
    agent: str | None = Field(None, description="A gateway's name, or `fleet` for fleet-wide incidents.")
    id: str | None = Field(None, description="An incident's own id. It needs `agent`, within which it is unique.")
    target: str | None = Field(None, description="An address or a CIDR, as the incident names it.")
    campaign: int | None = Field(None, ge=0, le=MAX_NUMBER, description="A campaign's number.")
    drill: bool | None = Field(None, description="Only drills, or only real incidents.")
    since: str | None = Field(None, description=f"Started at or after: {_A_TIME}.")
    until: str | None = Field(None, description="Started before, in the same forms.")

    @field_validator("since", "until")
    @classmethod
    def _is_time(cls, text: str | None) -> str | None:
        try:
            _moment(text or "0s", 0)
        except (ValueError, OverflowError):
            raise ValueError(f"it must be {_A_TIME}") from None
        return text

    @field_validator("target")
    @classmethod
    def _in_usual_spelling(cls, text: str | None) -> str | None:
        try:
            return text and str(ipaddress.ip_network(text) if "/" in text else ipaddress.ip_address(text))
        except ValueError:
            return text

    @field_validator("id")
    @classmethod
    def _has_its_agent(cls, text: str | None, others: ValidationInfo) -> str | None:
        if text and not others.data.get("agent"):
            raise ValueError("it needs `agent`, since it is unique only within one gateway")
        return text

    def given(self) -> dict[str, Any]:
        """The filters that are set, as a link would carry them."""
        values = self.model_dump(include=set(IncidentFilter.model_fields), exclude_none=True)
        return {key: str(value).lower() if isinstance(value, bool) else value for key, value in values.items()}

    def to_filter(self, now: float) -> search.Filter:
        """With ages counted back from `now`."""
        values = self.model_dump(include=set(IncidentFilter.model_fields))
        values.update({key: _moment(values[key], now) for key in ("since", "until") if values[key]})
        return search.Filter(**values)


class IncidentQuery(Paged, IncidentFilter):
    """Which incidents, and which page of them."""

    cursor: str | None = Field(None, description="The `next` of the page before.")

    @field_validator("cursor")
    @classmethod
    def _is_ours(cls, cursor: str | None) -> str | None:
        try:
            search.position(cursor or "0_0")
        except ValueError:
            raise ValueError("it must be the `next` of an earlier answer") from None
        return cursor


class GatewayQuery(Paged):
    """Which gateways."""

    q: str | None = Field(None, description="Part of the name.")
    condition: Condition | None = None
    model: str | None = Field(None, description="The SHA-256 of the model that they run.")
    troubled: bool = Field(False, description="Only those that report a problem.")
    cursor: str | None = Field(None, description="The `next` of the page before.")


class CampaignQuery(Paged):
    """Which campaigns."""

    cursor: int | None = Field(None, ge=0, le=MAX_NUMBER, description="The `next` of the page before.")
