"""What Home Assistant is told: the entities by its MQTT discovery, and the one state that they all read."""

import json
from typing import Any

from burstwatch.agent.outputs.terminal import headline
from burstwatch.agent.service.live_addon import Overview

MAX_STATE_LETTERS = 255  # Home Assistant's limit.

_RATE = {"state_class": "measurement"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
# By its key in the state: each entity's platform, its name, and the rest of its description.
_ENTITIES: dict[str, tuple[str, str, dict[str, str]]] = {
    "flood": ("binary_sensor", "Flood", {"device_class": "safety"}),
    "incident": ("sensor", "Incident", {"icon": "mdi:shield-alert"}),
    "open_incidents": ("sensor", "Open incidents", _RATE),
    "pps": ("sensor", "Packets", {**_RATE, "unit_of_measurement": "packets/s", "icon": "mdi:swap-vertical"}),
    "kbps": ("sensor", "Traffic", {**_RATE, "unit_of_measurement": "kbit/s", "device_class": "data_rate"}),
    "problem": ("binary_sensor", "Problem", {**_DIAGNOSTIC, "device_class": "problem"}),
}
_ATTRIBUTES = {"flood": "worst", "incident": "worst", "problem": "trouble"}
_WORST = ("id", "kind", "severity", "direction", "target", "port", "protocol", "sources", "start", "pps", "reason")


class Device:
    """One agent. Every topic matches `PREFIX/+/NODE/#`, so that one line of a broker's ACL covers them."""

    def __init__(self, prefix: str, agent: str) -> None:
        self._prefix, self._agent = prefix, agent
        self.node = agent.replace(".", "_")  # A node's id has no dots.
        self.state_topic = f"{prefix}/sensor/{self.node}/state"
        self.availability_topic = f"{prefix}/sensor/{self.node}/availability"

    def entities(self, version: str) -> dict[str, bytes]:
        """Each discovery message, by its topic."""
        device = {"identifiers": [f"burstwatch_{self._agent}"], "name": f"burstwatch {self._agent}"}
        common: dict[str, Any] = {
            "device": device | {"manufacturer": "burstwatch", "model": "agent", "sw_version": version},
            "origin": {"name": "burstwatch", "sw_version": version},
            "state_topic": self.state_topic,
            "availability_topic": self.availability_topic,
        }
        messages = {}
        for key, (platform, name, rest) in _ENTITIES.items():
            own = {"name": name, "unique_id": f"burstwatch_{self._agent}_{key}", **rest}
            own["value_template"] = f"{{{{ value_json.{key} }}}}"
            if key in _ATTRIBUTES:
                own["json_attributes_topic"] = self.state_topic
                own["json_attributes_template"] = f"{{{{ value_json.{_ATTRIBUTES[key]} | tojson }}}}"
            messages[f"{self._prefix}/{platform}/{self.node}/{key}/config"] = json.dumps(own | common).encode()
        return messages


def state_of(overview: Overview) -> dict[str, Any]:
    """The state's fields. The worst open incident is the fastest flood, or with no flood the fastest of the rest."""
    worst = max(overview.incidents, key=lambda each: (each.is_flood, each.pps), default=None)
    record = worst.to_record() if worst else {}
    return {
        "flood": "ON" if worst and worst.is_flood else "OFF",
        # Not "None", which Home Assistant reads as unknown.
        "incident": headline(worst)[:MAX_STATE_LETTERS] if worst else "Quiet",
        "open_incidents": len(overview.incidents),
        "pps": round(overview.pps),
        "kbps": round(overview.bps / 1000),
        "problem": "ON" if overview.status.problems else "OFF",
        "worst": {key: record[key] for key in _WORST if key in record},
        "trouble": {"problems": list(overview.status.problems)},
    }
