"""A detector's own time, which starts at the first tick that it sees."""

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import MAX_TICK, Integers


class Clock:
    """Turns the user's ticks into ages: the first tick has age 1, and a gap of n ticks adds n."""

    def __init__(self) -> None:
        # The first tick, and the latest age (0 until there is one). An array, so that a detector can list it as state.
        self.array = np.zeros(2, np.int64)

    @property
    def age(self) -> int:
        """The age of the latest tick, or 0 before the first."""
        return int(self.array[1])

    def check(self, tick: Integers) -> None:
        """Raise ValueError if a tick is below the one before it, in this batch or the last."""
        first, age = self.array.tolist()
        if age and len(tick) and int(tick[0]) < first + age - 1:
            raise ValueError(f"ticks must not fall, but tick[0] is {tick[0]} after {first + age - 1}")
        if len(tick) > 1 and (falls := tick[1:] < tick[:-1]).any():
            at = int(falls.argmax()) + 1
            raise ValueError(f"ticks must not fall, but tick[{at}] is {tick[at]} after {tick[at - 1]}")

    def advance(self, tick: Integers) -> NDArray[np.int64]:
        """Move on to the last of one or more ticks that passed `check`, and return their ages."""
        if not self.array[1]:
            self.array[0] = tick[0]
        ages: NDArray[np.int64] = np.subtract(tick, self.array[0] - np.int64(1), dtype=np.int64)
        self.array[1] = ages[-1]
        return ages

    def advance_one(self, tick: int) -> tuple[int, int]:
        """Move on to one tick that passed `check`, and return the ages before and after."""
        first, before = self.array.tolist()
        if not before:
            self.array[0] = first = tick
        self.array[1] = age = tick - first + 1
        return before, age

    @staticmethod
    def check_saved(array: NDArray[np.int64]) -> None:
        """Raise ValueError unless a clock can have held this array."""
        first, age = array.tolist()
        if age < 0 or not -MAX_TICK <= first <= MAX_TICK + 1 - age:
            raise ValueError("its clock is out of range")
