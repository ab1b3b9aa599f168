"""An incident's event, and its form on the wire."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, Self

Event = Literal["open", "update", "close"]
Kind = Literal[
    "syn_flood", "ack_flood", "udp_flood", "icmp_flood", "amplification", "connection_flood", "scan", "anomaly"
]
Severity = Literal["notice", "warning", "critical"]
Direction = Literal["inbound", "outbound", "internal", "transit"]

FORMAT_VERSION = 1
MAX_BYTES = 1000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_SECOND = 253402300799  # The end of the year 9999.
_TIMES = ("time", "start", "end")


def rfc3339(seconds: float) -> str:
    """Epoch seconds as UTC text, to the millisecond."""
    moment = _EPOCH + timedelta(milliseconds=round(min(max(seconds, 0), _LAST_SECOND) * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass(frozen=True, kw_only=True)
class Incident:
    """An incident as it stood at one event. Times are epoch seconds in the traffic's own time."""

    id: str
    agent: str = ""
    boot: str = ""
    seq: int = 0
    drill: bool = False
    event: Event
    time: float
    start: float
    end: float | None = None
    kind: Kind
    severity: Severity
    direction: Direction
    target: str
    targets: tuple[str, ...] = ()  # The heaviest few, when `target` is a CIDR.
    port: int | None = None
    protocol: str | None = None
    sources: tuple[str, ...] = ()
    source_count: int = 0
    pps: float = 0
    bps: float = 0
    baseline_pps: float = 0
    scores: dict[str, float] = field(default_factory=dict)
    reason: str

    @property
    def is_flood(self) -> bool:
        """False for scans and anomalies."""
        return self.kind not in ("scan", "anomaly")

    def to_record(self) -> dict[str, Any]:
        """The fields as JSON values."""
        record: dict[str, Any] = {"v": FORMAT_VERSION, **vars(self)}
        record.update({key: rfc3339(record[key]) for key in _TIMES if record[key] is not None})
        record.update(sources=list(self.sources), targets=list(self.targets))
        return {key: value for key, value in record.items() if value or key not in ("drill", "targets")}

    def to_json(self) -> str:
        """One ASCII line of at most MAX_BYTES. Addresses give way first, then the end of the reason."""
        record = self.to_record()
        while len(line := json.dumps(record, separators=(",", ":"))) > MAX_BYTES:
            longest = max(record["sources"], record.get("targets", []), key=len)
            if len(longest) > 1:
                longest.pop()
            elif record["reason"]:
                record["reason"] = record["reason"][: MAX_BYTES - len(line)]
            else:
                break
        return line

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """The inverse of `to_record`, for records that we wrote ourselves."""
        values = {key: value for key, value in record.items() if key in cls.__dataclass_fields__}
        values.update({key: datetime.fromisoformat(values[key]).timestamp() for key in _TIMES if values.get(key)})
        values.update({key: tuple(values.get(key, ())) for key in ("sources", "targets")})
        return cls(**values)
