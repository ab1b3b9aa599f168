"""An incident's event as a gateway sends it, checked field by field."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from burstwatch.agent.incident import Direction, Event, Incident, Kind, Severity
from burstwatch.agent.wire.messages import MAX_NUMBER

FLEET = "fleet"  # The agent of fleet-wide incidents. No gateway may take the name.
MAX_INCIDENT_BYTES = 2048  # Twice the format's promise, for senders that write their JSON with spaces.

# PostgreSQL cannot store a zero byte.
Words = Annotated[str, AfterValidator(lambda text: text.replace("\0", "?"))]
Label = Annotated[Words, Field(min_length=1, max_length=200)]
# Other senders than ours may well number their runs and incidents, and give a protocol's number.
_NUMBER_AS_TEXT = BeforeValidator(lambda value: str(value) if type(value) is int else value)
Count = Annotated[int, Field(ge=0, le=MAX_NUMBER)]
Rate = Annotated[float, Field(ge=0, le=MAX_NUMBER)]


class IncidentRecord(BaseModel):
    """One event of an incident."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    v: Literal[1] = Field(description="The format's version.")
    id: Annotated[Label, _NUMBER_AS_TEXT] = Field(description="The same in all events of one incident of one gateway.")
    agent: Words = Field("", description='The gateway, or "fleet".')
    boot: Annotated[Label, _NUMBER_AS_TEXT] = Field(description="The agent's run.")
    seq: Count = Field(description="The event's number in that run.")
    drill: bool = Field(False, description="True on a rehearsal, and absent otherwise.")
    event: Event
    time: AwareDatetime = Field(description="When this event was decided, in the traffic's own time.")
    start: AwareDatetime
    end: AwareDatetime | None = None
    kind: Kind
    severity: Severity
    direction: Direction
    target: Label = Field(description="An address, or a CIDR when the burst is spread.")
    targets: tuple[Label, ...] = Field((), description="The heaviest few, when there are several.")
    port: Annotated[int, Field(ge=0, le=0xFFFF)] | None = None
    protocol: Annotated[Words, _NUMBER_AS_TEXT] | None = None
    sources: tuple[Label, ...] = Field((), description="The heaviest few.")
    source_count: Count = 0
    pps: Rate = Field(0, description="Peak packets a second.")
    bps: Rate = Field(0, description="Peak bits a second.")
    baseline_pps: Rate = Field(0, description="What was usual for this target.")
    scores: dict[Words, float] = {}
    reason: Words


def decode_incident(agent: str, payload: bytes) -> Incident:
    """Read a payload from `agent`'s topic, whatever name it claims. Raises ValueError."""
    try:
        fields: dict[str, Any] = dict(vars(IncidentRecord.model_validate_json(payload)))
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        raise ValueError(f"{'.'.join(map(str, first['loc'])) or 'the message'}: {first['msg']}") from None
    del fields["v"]
    fields.update({key: fields[key].timestamp() for key in ("time", "start", "end") if fields[key]}, agent=agent)
    return Incident(**fields)
