"""What one receiver has been told, so that nothing is told twice and every ban gets its unban."""

import json
from dataclasses import dataclass, field
from typing import Self

FORMAT_VERSION = 1
MAX_OPEN = 10_000  # A gateway that vanishes never closes its incidents.


@dataclass
class Memory:
    """A subject is an incident's name. A mark is one thing told of it: a severity, or a ban."""

    open: dict[str, list[str]] = field(default_factory=dict)  # Each subject's marks.
    closed: list[str] = field(default_factory=list)  # Subjects, the latest last.
    silent: list[str] = field(default_factory=list)  # Gateways.

    def encode(self, keep_closed: int) -> str:
        """As JSON, without the oldest subjects."""
        kept = {"open": dict(list(self.open.items())[-MAX_OPEN:]), "closed": self.closed[-keep_closed:]}
        return json.dumps({"v": FORMAT_VERSION, **kept, "silent": self.silent})

    @classmethod
    def decode(cls, text: str | bytes) -> Self:
        """What cannot be read is forgotten: at worst, something is told again."""
        try:
            values = json.loads(text)
            if values["v"] == FORMAT_VERSION:
                return cls(dict(values["open"]), list(values["closed"]), list(values["silent"]))
        except (ValueError, KeyError, TypeError):
            pass
        return cls()
