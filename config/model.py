"""The [model] section of the settings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

# A host's memory takes about 12 KB.
MAX_HOSTS = 4096


@dataclass(frozen=True)
class ModelSettings:
    """The MemStream model that watches local hosts, how many of them it follows, and what runs it."""

    path: Path | None = None
    hosts: int = 256
    runtime: Literal["auto", "onnxruntime", "numpy"] = "auto"

    def __post_init__(self) -> None:
        if not 1 <= self.hosts <= MAX_HOSTS:
            raise ValueError(f"hosts must be from 1 to {MAX_HOSTS}, not {self.hosts}")
