"""The [evidence] section of the settings."""

from dataclasses import dataclass
from pathlib import Path

MAX_TOTAL_MB = 1000


@dataclass(frozen=True)
class EvidenceSettings:
    """A capture of headers for each incident. `folder` defaults to `evidence` in the state folder."""

    enabled: bool = True
    folder: Path | None = None
    total_mb: float = 4  # The most that is kept, and that is written in a day.

    def __post_init__(self) -> None:
        if not 0.5 <= self.total_mb <= MAX_TOTAL_MB:
            raise ValueError(f"total_mb must be between 0.5 and {MAX_TOTAL_MB}, not {self.total_mb}")
