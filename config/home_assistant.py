"""The [home_assistant] section of the settings."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import MqttSettings, read_secret

PASSWORD_VARIABLE = "BURSTWATCH_HOME_ASSISTANT_PASSWORD"


class _OwnBroker(MqttSettings):
    """Another broker than the fleet's, which must never be sent the fleet's password."""

    def find_password(self) -> str | None:
        return self.password or read_secret(self.password_file, PASSWORD_VARIABLE)


@dataclass(frozen=True)
class HomeAssistantSettings:
    """On with `broker`, or with `enabled` alone on the broker of [mqtt]."""

    enabled: bool | None = None
    broker: str | None = field(default=None, repr=False)
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    ca_file: Path | None = None
    prefix: str = "homeassistant"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"(?a)[\w-]{1,64}(/[\w-]{1,64}){0,3}", self.prefix):
            raise ValueError(f"prefix must be a topic of letters, digits, dashes and underscores, not {self.prefix!r}")
        if not self.broker and (self.username or self.password or self.password_file or self.ca_file):
            raise ValueError("broker must be set too, or the login would go unused")
        self._own()

    def find_broker(self, mqtt: MqttSettings) -> MqttSettings | None:
        """Where Home Assistant listens, or None if it is not to be told. Raises InputError."""
        if self.enabled is False or not (self.enabled or self.broker):
            return None
        if not (self.broker or mqtt.broker):
            raise InputError("home_assistant.enabled needs home_assistant.broker or mqtt.broker")
        return self._own() if self.broker else mqtt

    def _own(self) -> MqttSettings:
        return _OwnBroker(self.broker, self.username, self.password, self.password_file, ca_file=self.ca_file)
