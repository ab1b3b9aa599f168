"""Reads what ExGAN trains on: traffic, an agent's recordings, or stacks of grids."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np

from burstwatch.agent.behaviour.recording import is_recording, read_recording
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.drill.mix import BUCKETS, Mix, MixMeter
from burstwatch.agent.drill.windows import WINDOW_SECONDS, WindowRecorder, Windows
from burstwatch.agent.flows import Flows
from burstwatch.agent.watch import Watch
from burstwatch.config.detect import DetectSettings
from burstwatch.config.errors import InputError

# The cells of one grid, and of all of them together (1 GiB as float32).
MAX_CELLS, MAX_VALUES = 128 * 128, 1 << 28
# A grid's total at a rare level must still fit a float32.
MAX_VALUE = 1e24


@dataclass(frozen=True, eq=False)
class Examples:
    """Grids of shape (n, height, width). Those of traffic have a window's length, a mix, and floods `left_out`."""

    grids: Column
    seconds: int | None = None
    mix: Mix | None = None
    left_out: int = 0


def read_examples(
    paths: Sequence[str], seconds: int | None, settings: DetectSettings, read: Callable[[list[str]], Iterable[Flows]]
) -> Examples:
    """Read each file by its content. `seconds` is the window that was asked for, and `read` opens traffic."""
    stacks = [path for path in paths if _is_stack(path)]
    if stacks and len(stacks) < len(paths):
        raise InputError(f"{stacks[0]}: a stack of grids cannot be trained on together with traffic")
    if stacks:
        return Examples(_joined(stacks), seconds)
    parts = {path: _recorded(path) for path in paths if Path(path).is_file() and is_recording(Path(path))}
    seconds = seconds or next((part.seconds for part in parts.values()), WINDOW_SECONDS)
    for path, part in parts.items():
        if part.seconds != seconds:
            raise InputError(f"{path}: was recorded in windows of {part.seconds} s, and these are of {seconds} s")
    if traffic := [path for path in paths if path not in parts]:
        parts[traffic[0]] = _watched(read(traffic), seconds, settings)
    _check_size(paths[-1], sum(part.count for part in parts.values()) * BUCKETS**2)
    return Examples(
        np.concatenate([part.grids() for part in parts.values()]),
        seconds,
        MixMeter([part.mix for part in parts.values()]).mix(),
        sum(part.left_out for part in parts.values()),
    )


def _recorded(path: str) -> Windows:
    try:
        return Windows.from_arrays(read_recording(Path(path)))
    except KeyError:
        raise InputError(f"{path}: holds no windows of traffic; make a recording with burstwatch record") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _watched(batches: Iterable[Flows], seconds: int, settings: DetectSettings) -> Windows:
    recorder = WindowRecorder(seconds)
    watch = Watch(Pipeline(settings), [recorder], agent="", boot="")
    for flows in batches:
        watch.feed(flows)
    watch.finish()
    return recorder.windows()


def _is_stack(path: str) -> bool:
    if not Path(path).is_file():  # A pipe can be read only once.
        return False
    with Path(path).open("rb") as file:
        return file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX


def _joined(paths: Sequence[str]) -> Column:
    stacks = [_mapped(path) for path in paths]
    _check_size(paths[-1], sum(stack.size for stack in stacks))
    for path, stack in zip(paths, stacks, strict=True):
        if stack.shape[1:] != stacks[0].shape[1:]:
            raise InputError(f"{path}: its grids are {stack.shape[1:]}, and those of {paths[0]} {stacks[0].shape[1:]}")
        unfit = ~(np.abs(stack) <= np.array([MAX_VALUE]))
        if unfit.any():
            place = [int(index) for index in np.unravel_index(unfit.argmax(), stack.shape)]
            problem = f"the value at {place} is {stack[tuple(place)]}"
            raise InputError(f"{path}: {problem}; each must be a number within ±{MAX_VALUE:g}")
    return np.concatenate(stacks, dtype=np.float32)


def _mapped(path: str) -> Column:
    """A stack, not yet read. One channel, as image libraries save it, is dropped."""
    try:
        stack: Column = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"{path}: not a whole .npy file of numbers ({error})") from None
    if stack.dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {stack.dtype}, and real numbers are needed")
    if stack.ndim == 4 and 1 in (stack.shape[1], stack.shape[3]):
        stack = stack.squeeze(1 if stack.shape[1] == 1 else 3)
    if stack.ndim != 3 or not stack.size:
        raise InputError(f"{path}: has shape {stack.shape}, and a stack of grids has (count, height, width)")
    if stack[0].size > MAX_CELLS:
        raise InputError(f"{path}: a grid has {stack[0].size:,} cells, and the limit is {MAX_CELLS:,}: shrink them")
    return stack


def _check_size(path: str, values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(f"{path}: the input comes to {values:,} cells, and the limit is {MAX_VALUES:,}")
