"""The followed hosts as plain arrays, to be kept across a restart."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from burstwatch.agent.addresses import pack
from burstwatch.agent.behaviour.features import FEATURES_VERSION, NAMES, RECENT_WINDOWS
from burstwatch.agent.behaviour.host import NEWCOMER_WINDOWS, Host
from burstwatch.agent.behaviour.model import MEMORY_SIZE, HostKey, HostModel, are_levels
from burstwatch.agent.columns import Column
from burstwatch.agent.incident import Incident

STATE_VERSION = 1

_NUMBERS = {"age": int, "idle": int, "unlearnt": int, "calm": int, "lasted": int, "usual_pps": float}
_NUMBERS |= {"accepted": int, "last_seen": float}
_SHAPES = {"memory": (MEMORY_SIZE,), "recent": (RECENT_WINDOWS,), "usual_peak": (), "odd_peak": ()}


def save_hosts(hosts: Mapping[HostKey, Host], model: HostModel) -> dict[str, Column]:
    """A copy of all that has been learnt."""
    listed = [
        {"address": host.address, "incident": host.incident and host.incident.to_record()}
        | {name: getattr(host, name) for name in _NUMBERS}
        for host in hosts.values()
    ]
    text = json.dumps({"version": STATE_VERSION, "features": FEATURES_VERSION, "model": model.digest, "hosts": listed})
    state: dict[str, Column] = {"text": np.frombuffer(text.encode(), np.uint8)}
    for name, shape in _SHAPES.items():
        rows = [host.memory.memory if name == "memory" else getattr(host, name) for host in hosts.values()]
        state[name] = np.array(rows, np.float32).reshape(len(hosts), *shape, len(NAMES))
    return state


def load_hosts(state: Mapping[str, Column], model: HostModel, limit: int) -> dict[HostKey, Host]:
    """The first `limit` hosts of a state, under this model or a later one. Raises ValueError if it cannot be used."""
    try:
        saved = json.loads(state["text"].tobytes())
        if (saved["version"], saved["features"]) != (STATE_VERSION, FEATURES_VERSION):
            raise ValueError(f"the model's state has version {saved['version']!r:.20}, or other features than we read")
        arrays = {name: np.array(state[name], np.float32) for name in _SHAPES}
        for name, array in arrays.items():
            fit = (np.isfinite(array) & (array >= 0)).all() if name == "recent" else are_levels(array)
            if not fit or array.shape != (len(saved["hosts"]), *_SHAPES[name], len(NAMES)):
                raise ValueError(f"the model's state has a damaged {name!r}")
        return dict(
            _host(each, {name: array[at] for name, array in arrays.items()}, model, saved["model"] == model.digest)
            for at, each in enumerate(saved["hosts"][:limit])
        )
    except (KeyError, TypeError, IndexError, OverflowError, AttributeError, RecursionError) as error:
        raise ValueError(f"the model's state is damaged ({error!r})") from None


def _host(saved: dict[str, Any], arrays: dict[str, Any], model: HostModel, same: bool) -> tuple[HostKey, Host]:
    address = str(saved["address"])
    high, low = pack([address])[0].tolist()
    numbers: dict[str, Any] = {name: kind(saved[name]) for name, kind in _NUMBERS.items()}
    if not all(abs(number) < 1e300 for number in numbers.values()):
        raise ValueError("the model's state has a number out of range")
    rows: Column | None = arrays.pop("memory")
    if not same and model.knows((high, low)):  # A new model's own view of the host is the better one.
        rows, numbers["age"] = None, max(numbers["age"], NEWCOMER_WINDOWS)
    incident = Incident.from_record(saved["incident"]) if saved["incident"] else None
    if incident and not incident.scores["memstream"] + incident.pps + incident.bps + incident.start < np.inf:
        raise ValueError("the model's state has a damaged incident")
    return (high, low), Host(address, model.memory_for((high, low), rows), incident=incident, **numbers, **arrays)
