"""MQTT topics. An agent is who its topic says, so that a broker's ACL can pin it."""

import re
from typing import Literal, cast, get_args

Channel = Literal["incident", "summary", "status", "command"]

ROOT = "burstwatch"
NAME_RULE = "1 to 64 letters, digits, dots, dashes and underscores, beginning with a letter or a digit"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def is_name(text: str) -> bool:
    """Whether `text` can name an agent: it is then safe in a topic, an ACL, a URL and a file name."""
    return _NAME.fullmatch(text) is not None


def topic(agent: str, channel: Channel) -> str:
    """The topic of one agent's channel. With "+" for the agent, the filter for every agent's."""
    return f"{ROOT}/{agent}/{channel}"


def split_topic(text: str) -> tuple[str, Channel]:
    """The agent and the channel. Raises ValueError for a topic that is not ours."""
    parts = text.split("/")
    if len(parts) != 3 or parts[0] != ROOT or not is_name(parts[1]) or parts[2] not in get_args(Channel):
        raise ValueError(f"{text[:100]!r} is not a topic like {ROOT}/AGENT/incident")
    return parts[1], cast(Channel, parts[2])
