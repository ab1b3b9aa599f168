"""A model of a site's hosts: one encoder, a memory for each host that the training saw, and one for all others."""

import hashlib
from dataclasses import replace

import numpy as np

from burstwatch.agent.behaviour.features import FEATURES_VERSION, NAMES, SCHEMA, rises, values_of
from burstwatch.agent.columns import Column
from burstwatch.config.model import MAX_HOSTS
from burstwatch.config.schema import parse_network
from burstwatch.models.file import ModelError, ModelFile
from burstwatch.models.memstream import KIND, MemStream
from burstwatch.models.runtime import Runtime

# The levels that one host's memory holds.
MEMORY_SIZE = 64
# A code's width. With the memory's size, it bounds what a host costs.
MAX_CODE_WIDTH = 128
# No level is higher: it is a logarithm.
MAX_LEVEL = 128

HostKey = tuple[int, int]  # An address's two halves.


class HostModel:
    """`stranger` is what a host starts from if the training did not see it. `local` are the training's networks."""

    def __init__(self, file: ModelFile, runtime: Runtime = "auto") -> None:
        self.digest = file.digest
        facts = file.facts.get("hosts")
        if not isinstance(facts, dict):
            raise ModelError(f"{file.name}: it was trained on a table's columns, and the agent needs one of traffic")
        # One small layer, a row at a time: onnxruntime would add 30 MB to the agent, and nothing that it could feel.
        self.stranger = MemStream.from_file(file, runtime="numpy" if runtime == "auto" else runtime)
        with file.checking():
            if facts["features"] != FEATURES_VERSION or self.stranger.schema != SCHEMA:
                raise ValueError("it was made for other features than this release measures: record and export again")
            self.local = tuple(map(parse_network, facts["local"]))
            addresses, self._memories, self._alarms = (
                file.arrays[f"host_{n}"] for n in ("addresses", "rows", "alarms")
            )
            count = len(addresses)
            shapes = (addresses.shape, self._memories.shape, self._alarms.shape, self.stranger.memory.shape)
            expected = ((count, 2), (count, MEMORY_SIZE, len(NAMES)), (count,), (MEMORY_SIZE, len(NAMES)))
            if shapes != expected or count > MAX_HOSTS or self.stranger.state()["codes"].shape[1] > MAX_CODE_WIDTH:
                raise ValueError("its memories have the wrong shape")
            if not (are_levels(self._memories) and are_levels(self.stranger.memory) and (self._alarms > 0).all()):
                raise ValueError("its memories or alarm levels are out of range")
            self._places = {(high, low): place for place, (high, low) in enumerate(addresses.tolist())}
            if not self.stranger.options.alarm > 0 < departure(self.stranger, np.full(len(NAMES), MAX_LEVEL))[0]:
                raise ValueError("it could never raise an alarm")

    def knows(self, host: HostKey) -> bool:
        """Whether the training saw this host."""
        return host in self._places

    def memory_for(self, host: HostKey, rows: Column | None = None) -> MemStream:
        """A host's own MemStream. It starts from `rows`, if it has some from before."""
        if (place := self._places.get(host)) is None:
            return self.stranger.with_memory(self.stranger.memory if rows is None else rows)
        options = replace(self.stranger.options, alarm=float(self._alarms[place]))
        return self.stranger.with_memory(self._memories[place] if rows is None else rows, options)


def check_model(raw: bytes, name: str, sha256: str | None = None, runtime: Runtime = "auto") -> HostModel:
    """The model in these bytes, if an agent can run it. Raises ModelError, which calls it `name`, if not."""
    if sha256 is not None and hashlib.sha256(raw).hexdigest() != sha256.lower():
        raise ModelError(f"{name}: its SHA-256 is not the one announced, so it was damaged on the way")
    return HostModel(ModelFile.parse(raw, name, KIND), runtime)


def are_levels(rows: Column) -> bool:
    """Whether stored numbers can be levels."""
    return bool(((rows >= 0) & (rows <= MAX_LEVEL)).all())


def departure(memory: MemStream, level: Column) -> tuple[float, Column]:
    """A level's score, and the record that was scored.

    Doing less is no attack. So wherever the level is below the remembered one that covers it best, it is first
    lifted to that, and only its rises are left to score.
    """
    usual = memory.memory
    above = rises(level, usual)
    record = values_of(np.maximum(level, usual[above.argmin()]))
    return (float(memory.score(record)[0]) if above.min() > 0 else 0.0), record
