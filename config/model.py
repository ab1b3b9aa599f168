"""The [model] section of the settings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelSettings:
    """The [model] section."""
