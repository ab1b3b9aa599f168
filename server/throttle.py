"""Warnings that a fleet could repeat thousands of times a second."""

import logging
import time
from collections import Counter

QUIET_SECONDS = 30


class Warnings:
    """Writes one warning of a kind, and then only counts that kind for a while."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._quiet_until: dict[str, float] = {}
        self._held: Counter[str] = Counter()

    def seldom(self, kind: str, text: str) -> None:
        """Warn, unless this kind was warned of lately. Kinds must be few."""
        if time.monotonic() < self._quiet_until.get(kind, 0):
            self._held[kind] += 1
            return
        self._quiet_until[kind] = time.monotonic() + QUIET_SECONDS
        held = self._held.pop(kind, 0)
        self._log.warning("%s%s", text, f" (and {held} more like it since the last warning)" if held else "")
