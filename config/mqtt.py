"""The [mqtt] section of the settings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MqttSettings:
    """The [mqtt] section."""
