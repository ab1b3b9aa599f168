"""One thing to tell, in words and as a record."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from burstwatch.agent.console import printable
from burstwatch.agent.incident import FORMAT_VERSION as RECORD_VERSION
from burstwatch.agent.incident import Incident, Severity, rfc3339
from burstwatch.agent.outputs.terminal import describe, duration, headline

FORMAT_VERSION = 1
LATE_SECONDS = 60  # From here a notice says how long it has waited.
NAMES_SHOWN = 20


@dataclass(frozen=True, kw_only=True)
class Notice:
    """`title` and each line of `text` are printable."""

    created: float  # By the host's clock.
    title: str
    text: str
    severity: Severity
    over: bool  # The trouble has ended.
    record: dict[str, Any]
    arguments: Sequence[str] = ()  # For a command.

    @classmethod
    def of_incident(cls, incident: Incident, now: float) -> Self:
        """An opening, a rise in severity, or a close."""
        news = {"open": "", "update": f" is now {incident.severity}", "close": " is over"}[incident.event]
        lines = [line.strip().partition(" ") for line in describe(incident).split("\n")[1:]]
        last = f"{incident.severity}, {incident.direction}, id {printable(incident.id)}"
        return cls(
            created=now,
            title=f"{printable(incident.agent)}: {headline(incident)}{news}",
            text="\n".join([*(f"{label.capitalize()}: {text.strip()}" for label, _, text in lines), last.capitalize()]),
            severity=incident.severity,
            over=incident.event == "close",
            record=incident.to_record(),
        )

    @classmethod
    def of_gateways(cls, names: Sequence[str], now: float, *, silent: bool) -> Self:
        """Gateways that the server has stopped hearing from, or hears again."""
        one = len(names) == 1
        who = f"{names[0]} is" if one else f"{len(names):,} gateways are"
        listed = ", ".join(names[:NAMES_SHOWN]) + " and others" * (len(names) > NAMES_SHOWN)
        causes = "The cause may be a power cut, a broken line, or a flood that fills it."
        return cls(
            created=now,
            title=f"{who} {'silent' if silent else 'back'}",
            text=f"The server hears nothing from {listed}. {causes}" if silent else f"The server hears {listed} again.",
            severity="warning",
            over=not silent,
            record={
                "v": RECORD_VERSION,
                "event": "silent" if silent else "back",
                "time": rfc3339(now),
                "gateways": list(names),
            },
        )

    def text_at(self, now: float) -> str:
        """The text, which must not pass for fresh after an outage."""
        waited = now - self.created
        return self.text + f"\nDelayed: this could not be sent for {duration(waited)}" * (waited >= LATE_SECONDS)

    def stored(self) -> dict[str, Any]:
        """As JSON values."""
        return {"v": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_stored(cls, values: Any) -> Self:
        """The inverse of `stored`. Raises ValueError."""
        try:
            if values["v"] != FORMAT_VERSION:
                raise ValueError(f"a stored notice has version {values['v']}")
            return cls(**{key: values[key] for key in cls.__dataclass_fields__})
        except (KeyError, TypeError):
            raise ValueError("a stored notice is damaged") from None
