"""What `burstwatch record` writes: each local host's features in each window, in a .npz file beside ExGAN's windows."""

import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from burstwatch.agent.addon import Addon
from burstwatch.agent.behaviour.conversations import host_keys
from burstwatch.agent.behaviour.features import FEATURES_VERSION, NAMES
from burstwatch.agent.behaviour.meter import Meter
from burstwatch.agent.behaviour.window import Window
from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.config.detect import DetectSettings
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network, parse_network

FORMAT_VERSION = 1
# 30 MB: a week of fifty hosts that are never quiet.
MAX_HOST_WINDOWS = 1 << 19
MAX_UNPACKED_BYTES = 256 << 20

_HEADER, _PREFIX = "recording", "host_"
_ZIP = b"PK\x03\x04"
_JOIN_EVERY = 256  # Windows. Small arrays cost more than what they hold.

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class HostWindows(Columns):
    """A row for each window in which a host sent something, in order of time."""

    address: Column
    window: Column
    values: Column


@dataclass(frozen=True)
class Recording:
    """`minutes` is the traffic's length. `left_out` rows fell in a flood or an outage. `local` told who is a host."""

    rows: HostWindows
    minutes: int
    left_out: int
    local: tuple[Network, ...]

    @property
    def hosts(self) -> int:
        """How many hosts it holds."""
        return len(np.unique(host_keys(self.rows.address)))

    def arrays(self) -> dict[str, Column]:
        """The form in which it is stored."""
        header = {"version": FORMAT_VERSION, "features": [FEATURES_VERSION, *NAMES], "local": [*map(str, self.local)]}
        text = json.dumps(header | {"minutes": self.minutes, "left_out": self.left_out})
        return {_HEADER: np.frombuffer(text.encode(), np.uint8)} | {_PREFIX + k: v for k, v in vars(self.rows).items()}

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """The hosts' part of a recording."""
        arrays = read_recording(path)
        try:
            header = json.loads(arrays[_HEADER].tobytes())
            if header["features"] != [FEATURES_VERSION, *NAMES]:
                raise InputError(f"{path}: it holds other features than this release measures: record again")
            kinds = {"address": np.uint64, "window": np.int64, "values": np.float32}
            rows = HostWindows(**{k: arrays[_PREFIX + k].astype(kind, casting="equiv") for k, kind in kinds.items()})
            count, values = len(rows), rows.values
            if [column.shape for column in vars(rows).values()] != [(count, 2), (count,), (count, len(NAMES))]:
                raise ValueError("its columns differ in shape")
            in_order = (np.diff(rows.window.clip(-1, 1 << 48), prepend=0, append=(1 << 48) - 1) >= 0).all()
            if count > MAX_HOST_WINDOWS or not in_order or not (np.isfinite(values) & (values >= 0)).all():
                raise ValueError("a value is out of range")
            return cls(
                rows, int(header["minutes"]), int(header["left_out"]), tuple(map(parse_network, header["local"]))
            )
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"{path}: a damaged recording: {error}") from None


class HostRecorder(Addon):
    """Add it to a `Watch`. Windows in which the detector saw a flood are left out: they are nobody's habit."""

    def __init__(self, settings: DetectSettings) -> None:
        self.meter = Meter(settings)
        self._joined = [
            HostWindows(np.zeros((0, 2), np.uint64), np.zeros(0, np.int64), np.zeros((0, len(NAMES)), "f4"))
        ]
        self._parts: list[HostWindows] = []
        self._count = self._minutes = self._left_out = 0

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        return self._keep(self.meter.feed(flows))

    def on_time(self, now: float) -> Sequence[Incident]:
        return self._keep(self.meter.advance(now))

    def on_end(self) -> Sequence[Incident]:
        return self._keep(self.meter.finish())

    def on_incident(self, incident: Incident) -> None:
        self.meter.floods.note(incident)

    def recording(self) -> Recording:
        """All that has been recorded."""
        rows = HostWindows.join(self._joined + self._parts)[:MAX_HOST_WINDOWS]
        return Recording(rows, self._minutes, self._left_out, self.meter.settings.local)

    def _keep(self, windows: Iterable[Window]) -> Sequence[Incident]:
        for window in windows:
            if self._count >= MAX_HOST_WINDOWS:
                continue
            self._minutes = window.number + 1
            usable = ~window.disturbed & (not self.meter.floods.during(window.end))
            count = int(usable.sum())
            self._count, self._left_out = self._count + count, self._left_out + len(usable) - count
            if count:
                numbers = np.full(count, window.number, np.int64)
                self._parts.append(HostWindows(window.hosts[usable], numbers, window.values[usable]))
            if len(self._parts) == _JOIN_EVERY:
                self._joined, self._parts = [*self._joined, HostWindows.join(self._parts)], []
            if self._count >= MAX_HOST_WINDOWS:
                log.warning("the hosts' windows are full after %d minutes, so later traffic adds none", self._minutes)
        if self._count < MAX_HOST_WINDOWS:
            self._minutes = self.meter.elapsed
        return ()


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Whether a file looks like one. A pipe is never read, since that would use it up."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            head = file.read(64)
    except OSError:
        return False
    return head.startswith(_ZIP) and b".npy" in head


def read_recording(path: str | os.PathLike[str]) -> dict[str, Column]:
    """Every array of a recording."""
    arrays = read_arrays(path)
    try:
        version = json.loads(arrays[_HEADER].tobytes())["version"]
    except (KeyError, ValueError, TypeError, RecursionError):
        raise InputError(f"{path}: not a recording from `burstwatch record`") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: its format is version {version!r:.20}, and this release reads {FORMAT_VERSION}")
    return arrays


def read_arrays(path: str | os.PathLike[str]) -> dict[str, Column]:
    """The arrays of a .npz file, which may not unpack to more than MAX_UNPACKED_BYTES."""
    try:
        with np.load(path, allow_pickle=False) as file:
            if sum(member.file_size for member in file.zip.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB, which is the limit")
            arrays: Mapping[str, object] = dict(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or 'damaged, or cut off'}") from None
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy's header parser share no narrower base.
        raise InputError(f"{path}: damaged, or cut off: {error!s:.80}") from None
    return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}
