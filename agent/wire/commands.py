"""What the server tells a gateway: receipts, feedback, and models in chunks. Any of them may safely come twice."""

import base64
import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Literal, Self

from burstwatch.agent.wire import messages

CHUNK_BYTES = 48 << 10  # 64 KiB in base 64: small enough for any broker.
MAX_COMMAND_BYTES = 80 << 10
MAX_MODEL_BYTES = 16 << 20
MAX_ID_LETTERS = 64


@dataclass(frozen=True)
class Receipt:
    """The server has stored these events of one boot. With no ranges it asks for all that it has not confirmed."""

    boot: str = ""
    ranges: tuple[tuple[int, int], ...] = ()  # The first and the last `seq` of each run.

    @classmethod
    def of(cls, boot: str, seqs: Iterable[int]) -> Self:
        """A receipt for the events with these numbers."""
        ranges: list[tuple[int, int]] = []
        for seq in sorted(set(seqs)):
            ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == seq - 1 else seq, seq))
        return cls(boot, tuple(ranges))


@dataclass(frozen=True)
class Feedback:
    """The operator's verdict on an incident. The status reports the outcome under `id`."""

    id: str
    incident: str
    verdict: Literal["normal", "attack"]

    def __post_init__(self) -> None:
        _check_id(self.id)


@dataclass(frozen=True)
class ModelChunk:
    """A part of a model file. Once all have come, in any order, the status reports the outcome under `id`."""

    id: str
    sha256: str
    size: int  # Of the whole file.
    index: int
    data: str  # Base 64.

    def __post_init__(self) -> None:
        _check_id(self.id)
        if not re.fullmatch(r"[0-9a-f]{64}", self.sha256):
            raise ValueError("sha256 must be 64 hex digits")

    @property
    def count(self) -> int:
        """How many chunks the file has."""
        return -(-self.size // CHUNK_BYTES)

    def content(self) -> bytes:
        """The bytes from `index * CHUNK_BYTES` on. Raises ValueError if they cannot be that part of a model."""
        if not 0 < self.size <= MAX_MODEL_BYTES:
            raise ValueError(f"the model has {self.size} bytes, and the limit is {MAX_MODEL_BYTES}")
        content = base64.b64decode(self.data, validate=True)
        if not content or len(content) != min(CHUNK_BYTES, self.size - self.index * CHUNK_BYTES):
            raise ValueError(f"chunk {self.index} does not fit a model of {self.size} bytes")
        return content


Command = Receipt | Feedback | ModelChunk

_TYPES: dict[str, type[Command]] = {"receipt": Receipt, "feedback": Feedback, "model": ModelChunk}
_NAMES = {shape: name for name, shape in _TYPES.items()}


def model_chunks(command_id: str, model: bytes) -> Iterator[ModelChunk]:
    """The commands that deliver a model file."""
    digest = hashlib.sha256(model).hexdigest()
    for index, offset in enumerate(range(0, len(model), CHUNK_BYTES)):
        data = base64.b64encode(model[offset : offset + CHUNK_BYTES]).decode()
        yield ModelChunk(command_id, digest, len(model), index, data)


def encode_command(command: Command) -> bytes:
    """The payload."""
    return messages.dump({"type": _NAMES[type(command)], **asdict(command)})


def decode_command(payload: bytes) -> Command:
    """Read a payload. Raises ValueError, and nothing else, whatever the bytes."""
    fields = messages.parse(payload, MAX_COMMAND_BYTES)
    name = fields.get("type")
    if not isinstance(name, str) or name not in _TYPES:
        raise ValueError(f"type must be one of {', '.join(_TYPES)}")
    return messages.build(_TYPES[name], fields)


def _check_id(text: str) -> None:
    if not (0 < len(text) <= MAX_ID_LETTERS and text.isascii() and text.isprintable()):
        raise ValueError(f"id must be 1 to {MAX_ID_LETTERS} ASCII letters")
