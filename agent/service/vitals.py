"""The health of the agent's process and of its host."""

import contextlib
import math
import time
from dataclasses import replace

import psutil

from burstwatch.agent.wire.status import Status

MIN_SPAN_SECONDS = 5  # Over less, a share of the CPU is mostly the cost of asking for it.


class Vitals:
    """CPU use is averaged over the time since the last reading."""

    def __init__(self) -> None:
        self._mark = (time.monotonic(), time.process_time())
        self._cpu: float | None = None

    def fill(self, status: Status) -> Status:
        """The status with the time, CPU, memory and temperature. What a host does not tell is left out."""
        now, used = time.monotonic(), time.process_time()
        if now - self._mark[0] >= MIN_SPAN_SECONDS:
            self._cpu, self._mark = self._share(now, used), (now, used)
        status = replace(status, time=round(time.time(), 3), cpu=self._cpu or self._share(now, used))
        with contextlib.suppress(OSError, psutil.Error):
            status = replace(status, memory=psutil.Process().memory_info().rss)
            status = replace(status, host_cpu=psutil.cpu_percent(), host_memory=psutil.virtual_memory().percent)
        with contextlib.suppress(OSError, AttributeError, ValueError):
            degrees = [sensor.current for chip in psutil.sensors_temperatures().values() for sensor in chip]
            status = replace(status, temperature=round(max(filter(math.isfinite, degrees)), 1))
        return status

    def _share(self, now: float, used: float) -> float:
        return round(100 * (used - self._mark[1]) / max(now - self._mark[0], 1), 2)
