"""Gives back to the system the memory that a flood has left unused."""

import ctypes
import time

TRIM_SECONDS = 30


class Heap:
    """glibc keeps freed memory that lies below anything still in use. Other C libraries need no asking."""

    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        self._trimmed_at = time.monotonic()

    def tend(self) -> None:
        """Give it back if that is due."""
        if self._trim and time.monotonic() - self._trimmed_at >= TRIM_SECONDS:
            self._trimmed_at = time.monotonic()
            self._trim(ctypes.c_size_t(0))
