"""The [sources] section of the settings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SourceSettings:
    """The [sources] section."""
