"""Puts exported records on our own clock, whichever way their times are written and however wrong they are."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.export_templates import Element as E
from burstwatch.agent.formats.export_templates import Records

# Seconds by which a datagram's time may lead or trail its arrival, while the exporter's clock is still believed.
MAX_LEAD, MAX_DELAY = 1.5, 5.0
MAX_AGE = 2 * 3600  # Seconds since a flow's end. The longest usual idle timeout is an hour.
MAX_DURATION = 30 * 86400  # Seconds. A longer flow has a start that was never set.
# A record of many packets with no times is taken to span the usual active timeout, so that it is no burst.
UNTIMED_SECONDS, UNTIMED_PACKETS = 60.0, 10

_NTP_EPOCH = 2208988800  # Seconds from 1900 to 1970.
_WRAP = 2.0**32
_STARTS = (E.START_MS, E.START_MICRO, E.START_NANO, E.START_SECONDS)
_ENDS = (E.END_MS, E.END_MICRO, E.END_NANO, E.END_SECONDS, E.SEEN_MS, E.SEEN_MICRO, E.SEEN_NANO, E.SEEN_SECONDS)
_MILLISECONDS = (E.START_MS, E.END_MS, E.SEEN_MS)
_SECONDS = (E.START_SECONDS, E.END_SECONDS, E.SEEN_SECONDS)


class ExportClock:
    """One exporter's clock."""

    def __init__(self) -> None:
        self.error = 0.0  # Seconds to add to the times in its datagrams' headers.
        self.boot: float | None = None  # When its uptime began, if an IPFIX option has said.
        self._shift = 0.0  # Further seconds to add to records that disagree with those headers.

    def compare(self, exported: float, arrived: float) -> float:
        """Learn from one datagram, and return the error. It moves only in steps, so that records keep their order."""
        if -MAX_LEAD <= arrived - exported <= MAX_DELAY:
            self.error = 0
        elif not -MAX_LEAD <= arrived - exported - self.error <= MAX_DELAY:
            self.error = arrived - exported
        return self.error

    def place(self, records: Records, packets: Column, headers: Column) -> tuple[Column, Column]:
        """Each record's start and duration.

        `headers` has shape (4, n): the arrival, the exporter's time, its error, and its uptime in ms or NaN.
        """
        arrived, exported, error, uptime = headers
        start, end = self._span(records, exported, uptime)
        stated = records.number(E.DURATION_MS) / 1e3 + records.number(E.DURATION_MICRO) / 1e6
        duration = end - start
        known = (duration >= 0) & (duration <= MAX_DURATION)
        if not (records.has(E.DURATION_MS, E.DURATION_MICRO)):
            stated = np.where(packets > UNTIMED_PACKETS, UNTIMED_SECONDS, 0)
        else:
            end = np.where(np.isnan(end), start + stated, end)
        duration = np.where(known, duration, np.minimum(stated, MAX_DURATION))
        age = arrived - error - np.where(np.isnan(end), start + duration, end)
        timed = ~np.isnan(age)
        if timed.any():
            age -= self._disagreement(age[timed])
        return arrived - np.where(timed, np.maximum(age, 0), 0) - duration, duration

    def _span(self, records: Records, exported: Column, uptime: Column) -> tuple[Column, Column]:
        """Starts and ends on the exporter's clock, NaN where unknown."""
        start, end = _absolute(records, _STARTS), _absolute(records, _ENDS)
        if records.has(E.START_AGO, E.END_AGO):
            start = np.where(np.isnan(start), exported - records.number(E.START_AGO, E.END_AGO) / 1e6, start)
            end = np.where(np.isnan(end), exported - records.number(E.END_AGO) / 1e6, end)
        if records.has(E.START_UPTIME, E.END_UPTIME):
            last = records.number(E.END_UPTIME if records.has(E.END_UPTIME) else E.START_UPTIME).astype(float)
            first = records.number(E.START_UPTIME).astype(float) if records.has(E.START_UPTIME) else last
            boot = records.number(E.BOOT_MS) / 1e3 if records.has(E.BOOT_MS) else self.boot
            if boot is not None:
                uptime = np.where(np.isnan(uptime), (exported - boot) * 1e3, uptime)
            # With no uptime to compare with, they count from 1970, and `_disagreement` brings them to the present.
            ended = np.where(np.isnan(uptime), last / 1e3, exported - _unwrap(uptime - last) / 1e3)
            # Some exporters swap the two.
            length = _unwrap(last - first) / 1e3
            start = np.where(np.isnan(start), ended - np.maximum(length, 0), start)
            end = np.where(np.isnan(end), ended - np.minimum(length, 0), end)
        return start, end

    def _disagreement(self, age: Column) -> float:
        """Seconds to add if most records lie in the future or the far past, so that the newest end on arrival."""
        usual = float(np.partition(age, len(age) // 2)[len(age) // 2])
        if -MAX_LEAD <= usual <= MAX_AGE:
            return 0
        newest = float(age[age >= usual - MAX_AGE].min())
        if not 0 <= newest - self._shift <= MAX_AGE:
            self._shift = newest
        return self._shift


def _unwrap(milliseconds: Column) -> Column:
    """A difference of two 32-bit uptimes, which wrap every 49 days."""
    return (milliseconds + _WRAP / 2) % _WRAP - _WRAP / 2


def _absolute(records: Records, elements: tuple[E, ...]) -> Column:
    found = np.full(len(records), np.nan)
    for element in filter(records.has, elements):
        value = records.number(element).astype(float)
        if element in _MILLISECONDS:
            seconds = value / 1e3
        else:  # NTP seconds wrap in 2036, and the remainder carries them on from there.
            seconds = value if element in _SECONDS else (value / _WRAP - _NTP_EPOCH) % _WRAP
        found = np.where(np.isnan(found) & (value > 0), seconds, found)
    return found
