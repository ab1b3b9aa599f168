"""The agent's settings: one TOML file, in which nothing has to be set."""

from dataclasses import dataclass, field
from pathlib import Path

from burstwatch.config.block import BlockSettings
from burstwatch.config.detect import DetectSettings
from burstwatch.config.evidence import EvidenceSettings
from burstwatch.config.home_assistant import HomeAssistantSettings
from burstwatch.config.metrics import MetricsSettings
from burstwatch.config.model import ModelSettings
from burstwatch.config.mqtt import MqttSettings
from burstwatch.config.notify import NotifySettings
from burstwatch.config.sources import SourceSettings

SETTINGS_FILE = Path("/etc/burstwatch/agent.toml")  # The service's.


@dataclass(frozen=True)
class Settings:
    """`name` defaults to the host's name, and `state` to the system's or the user's state folder."""

    name: str | None = None
    state: Path | None = None
    detect: DetectSettings = field(default_factory=DetectSettings)
    sources: SourceSettings = field(default_factory=SourceSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    notify: NotifySettings = field(default_factory=NotifySettings)
    metrics: MetricsSettings = field(default_factory=MetricsSettings)
    home_assistant: HomeAssistantSettings = field(default_factory=HomeAssistantSettings)
    evidence: EvidenceSettings = field(default_factory=EvidenceSettings)
    block: BlockSettings = field(default_factory=BlockSettings)
