"""When a source hands over its next batch."""

import time


class Beat:
    """Strikes `delay` seconds after each multiple of `period` on the wall clock.

    The detector judges whole seconds, so a batch that ends just after one is worth most.
    A jump of the clock strikes once.
    """

    def __init__(self, period: float, delay: float = 0) -> None:
        self._period = period
        self._delay = delay
        self._last = self._number()

    def remaining(self) -> float:
        """Seconds until the next strike."""
        if self._number() != self._last:
            return 0
        return self._period - (time.time() - self._delay) % self._period

    def struck(self) -> bool:
        """Whether it has struck since this was last asked."""
        before, self._last = self._last, self._number()
        return self._last != before

    def _number(self) -> float:
        return (time.time() - self._delay) // self._period
