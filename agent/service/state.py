"""What the agent has learnt, on disk: two zip files of plain arrays, each written whole or not at all.

`learnt.npz` holds everything, and is written seldom. `recent.npz` holds the little that must outlast a crash (open
incidents and exceptions), and is never the older of the two.
"""

import hashlib
import secrets
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.service.files import replacing
from burstwatch.config.detect import DetectSettings

FORMAT_VERSION = 1
LEARNT, RECENT = "learnt.npz", "recent.npz"
DETECTOR, SITE = "detector", "site"  # The parts that are no add-on's.
RECENT_ARRAYS = ("text", "clock")  # Of the detector's.
MAX_STATE_BYTES = 256 << 20  # Unpacked. A model that follows the most hosts allowed needs 200 MB.


@dataclass(frozen=True)
class Saved:
    """The contents of either file."""

    seed: int = field(default_factory=lambda: secrets.randbits(63), repr=False)  # Secret: nobody can aim collisions.
    told: str = ""  # The boot and number of the last event that every add-on has had.
    parts: Mapping[str, Mapping[str, Column]] = field(default_factory=dict)  # The detector's, and each add-on's.

    @property
    def install(self) -> str:
        """A name for this install, which does not give the seed away."""
        return hashlib.sha256(b"burstwatch install %d" % self.seed).hexdigest()[:12]


def write_state(path: Path, saved: Saved) -> int:
    """Returns the size of the file. Raises OSError."""
    arrays = {f"{part}/{name}": array for part, own in saved.parts.items() for name, array in own.items()}
    arrays |= {
        "version": np.array(FORMAT_VERSION),
        "seed": np.array(saved.seed, np.int64),
        "told": np.array(saved.told),
    }
    with replacing(path) as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        return file.tell()


def read_state(path: Path) -> Saved:
    """Raises OSError if the file cannot be opened, and else ValueError whatever its bytes."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_STATE_BYTES:
                    raise ValueError(f"it unpacks to more than {MAX_STATE_BYTES >> 20} MiB")
                arrays = {name.removesuffix(".npy"): _array(archive, name) for name in archive.namelist()}
            if (version := int(arrays.pop("version"))) != FORMAT_VERSION:
                raise ValueError(f"its version is {version}, and this release reads {FORMAT_VERSION}")
            seed, told = int(arrays.pop("seed")), str(arrays.pop("told"))
        except Exception as error:  # zipfile, zlib and numpy each raise several kinds at damage.
            raise ValueError(str(error) or type(error).__name__) from None
    parts: dict[str, dict[str, Column]] = {}
    for key, array in arrays.items():
        part, _, name = key.partition("/")
        parts.setdefault(part, {})[name] = array
    return Saved(seed, told, parts)


def recall(
    folder: Path, settings: DetectSettings, unusable: Callable[[Path, Exception], None]
) -> tuple[Pipeline, Saved]:
    """The detector as the files have it, and the rest that they hold. One bad file does not spoil the other."""
    found: Saved | None = None
    pipeline: Pipeline | None = None
    for path in (folder / LEARNT, folder / RECENT):
        try:
            saved = read_state(path)
            restored = Pipeline(settings, seed=saved.seed)
            before = found.parts if found and found.seed == saved.seed else {}
            arrays = {**(before.get(DETECTOR) or restored.state()), **saved.parts.get(DETECTOR, {})}
            restored.restore(arrays)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except (OSError, ValueError) as error:
            unusable(path, error)
            continue
        pipeline, found = restored, Saved(saved.seed, saved.told, {**before, **saved.parts, DETECTOR: arrays})
    found = found or Saved()
    return pipeline or Pipeline(settings, seed=found.seed), found


def _array(archive: zipfile.ZipFile, name: str) -> Column:
    """One member. Its header is not trusted for its size, and it is read to the end, where its checksum is tested."""
    info = archive.getinfo(name)
    if info.compress_type != zipfile.ZIP_DEFLATED:
        raise ValueError(f"{name} is not deflated")
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, by_columns, dtype = np.lib.format.read_array_header_1_0(member)
        content = bytearray(member.read(info.file_size))
    return np.frombuffer(content, dtype).reshape(shape, order="F" if by_columns else "C")
