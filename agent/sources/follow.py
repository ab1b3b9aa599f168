"""A Zeek or Suricata log that is still being written, across rotation."""

import logging
import math
import os
import stat
import time
from pathlib import Path

import numpy as np

from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.json_lines import is_json
from burstwatch.agent.formats.registry import FlowParser
from burstwatch.agent.formats.zeek_tsv import is_zeek_tsv
from burstwatch.agent.sources.beat import Beat
from burstwatch.agent.sources.chance import uniform
from burstwatch.agent.sources.live import Source, SourceHealth
from burstwatch.agent.sources.overload import Overload
from burstwatch.config.errors import InputError

BATCH_SECONDS = 0.5
CHUNK_BYTES = 1 << 19  # Parsed at one read. A longer line is left out.
MAX_BACKLOG_BYTES = 32 << 20  # Some seconds' work. Each further such backlog halves the sample, thirds it, and so on.
MAX_LINE_SAMPLING = 32  # What even this cannot catch up with is skipped.
LINGER_SECONDS = 30  # A writer may go on with a renamed file until it is told to reopen.
WRITER_DELAY = 7.0  # Seconds. Zeek writes an unanswered attempt after 5, and flushes after another.
CLOCK_MEMORY = 600  # Seconds for which the row that was most up to date sets the log's clock.
MAX_BARREN_LINES = 2000  # A log that has had this many, and never a flow, is the wrong one.

_HEAD_BYTES = 1 << 16  # Enough for any header.
_MARK_BYTES = 256

log = logging.getLogger(__name__)


class _File:
    """One generation of the log, read in whole lines."""

    def __init__(self, path: Path, *, from_end: bool) -> None:
        self._name = str(path)
        self._descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self.identity = os.fstat(self._descriptor)
        if not stat.S_ISREG(self.identity.st_mode):
            self.close()
            raise InputError(f"{path}: not a regular file; for a pipe, use `burstwatch scan -`")
        self.parser = FlowParser(self._name)
        self._place = 0
        self._mark = b""  # The bytes just before that place, by which to tell that the file is still the same.
        self._partial = b""
        self._mid_line = False
        if from_end:
            try:
                self._skip_to_end()
            except InputError:
                self.close()
                raise

    def backlog(self) -> int:
        """Bytes not yet looked at. Notices a file that was emptied in place, even if it has grown again since."""
        if os.pread(self._descriptor, len(self._mark), self._place - len(self._mark)) != self._mark:
            self.skip(-self._place)  # The parser stays, since the writer does not repeat its header.
        return os.fstat(self._descriptor).st_size - self._place

    def lines(self) -> bytes:
        """The next whole lines."""
        data = os.pread(self._descriptor, CHUNK_BYTES, self._place)
        self._place += len(data)
        self._mark = (self._mark + data[-_MARK_BYTES:])[-_MARK_BYTES:]
        if self._mid_line:
            _, ending, data = data.partition(b"\n")
            self._mid_line = not ending
        # A writer that does not append leaves a hole of zeros where the file was emptied.
        whole, ending, self._partial = (self._partial + data).lstrip(b"\0").rpartition(b"\n")
        if len(self._partial) > CHUNK_BYTES:
            log.warning("%s: a line of over %d KiB was left out", self._name, CHUNK_BYTES >> 10)
            self._partial, self._mid_line = b"", True
        return whole + ending

    def skip(self, count: int) -> None:
        """Go on `count` bytes further, from the next line."""
        self._place += count
        self._mark = os.pread(self._descriptor, min(self._place, _MARK_BYTES), max(self._place - _MARK_BYTES, 0))
        self._partial, self._mid_line = b"", self._mark[-1:] not in (b"", b"\n")

    def close(self) -> None:
        os.close(self._descriptor)

    def _skip_to_end(self) -> None:
        head = os.pread(self._descriptor, _HEAD_BYTES, 0)
        if b"\0" in head[:_MARK_BYTES].lstrip(b"\0"):
            raise InputError(f"{self._name}: not a UTF-8 text log, so it cannot be followed; use `burstwatch scan`")
        # The parser needs the header. The first row comes with it, so that a wrong file is refused now.
        lines = head.lstrip(b"\0").splitlines(keepends=True)
        rows = (number for number, line in enumerate(lines) if line.lstrip(b"\xef\xbb\xbf")[:1] not in b"#\r\n")
        first = next(rows, None)
        if first is not None and lines[first].endswith(b"\n"):
            # The first line may be torn, where the file was emptied in place.
            opening = [line.decode("utf-8-sig", "replace") for line in lines[: first + 2]]
            if not any(is_json(line) or is_zeek_tsv(line) for line in opening):
                raise InputError(f"{self._name}: not a Zeek log with its header, or a Suricata eve.json")
            for _ in self.parser.feed(b"".join(lines[: first + 1])):
                pass
            size = self.identity.st_size
            tail = os.pread(self._descriptor, min(size, _HEAD_BYTES), max(size - _HEAD_BYTES, 0))
            self.skip(size - len(tail.rpartition(b"\n")[2]))


class _LogClock:
    """How far the log's times are from ours. Rows come late by any amount, so the least late one tells."""

    def __init__(self) -> None:
        self._leads: dict[int, float] = {}  # The greatest in each of the last two periods that had rows.

    def learn(self, flows: Flows) -> None:
        ends = flows.time + flows.duration
        plausible = ends[ends <= time.time() + WRITER_DELAY]
        # A stray row from the future must not set the clock. A log that is all there may.
        latest = plausible.max() if 2 * len(plausible) >= len(ends) else np.median(ends)
        now = time.monotonic()
        period = int(now // CLOCK_MEMORY)
        self._leads[period] = max(self._leads.get(period, -math.inf), float(latest) - now)
        self._leads = dict(list(self._leads.items())[-2:])

    def now(self) -> float:
        """The log's present, or 0 before its first row."""
        return max(self._leads.values()) + time.monotonic() - WRITER_DELAY if self._leads else 0.0


class FollowedLog(Source):
    """Reads what is added to a log from now on, as `tail -F` does."""

    def __init__(self, path: Path) -> None:
        self.name = f"the log {path}"
        self.delivered = 0.0
        self._path = path
        self._overload = Overload("log lines")
        self._beat = Beat(BATCH_SECONDS)
        self._clock = _LogClock()
        self._behind = False
        self._problem: str | None = None
        self._rotated: _File | None = None
        self._rotated_until = 0.0
        self._file: _File | None = None
        try:
            self._file = _File(path, from_end=True)
        except OSError as error:
            # Zeek makes a log only when it has a row for it.
            if not (isinstance(error, FileNotFoundError) and path.parent.is_dir()):
                raise InputError(f"{path}: {error.strerror}") from None
            self._complain(f"{path} does not exist: waiting for it")

    def timeout(self) -> float:
        return 0 if self._behind else self._beat.remaining()

    def read(self) -> Flows:
        if not (self._beat.struck() or self._behind):
            return Flows.empty()
        flows, self._behind = Flows.empty(), False
        try:
            self._notice_rotation()
            waiting = [file for file in (self._rotated, self._file) if file and file.backlog() > 0]
            if waiting:
                self._behind = True
                flows = self._take(waiting[0])
        except (OSError, InputError) as error:
            self._behind = False
            self._complain(f"{self._path}: {error.strerror}" if isinstance(error, OSError) else str(error))
        if len(flows):
            self._clock.learn(flows)
            self._problem = None
        elif not (self._clock.now() or self._problem) and self._overload.health().seen > MAX_BARREN_LINES:
            self._complain(f"{self._path} grows, but holds no flows: Suricata must log `flow`, or Zeek `conn`")
        if not self._behind:
            self.delivered = self._clock.now()
        return flows

    def health(self) -> SourceHealth:
        return self._overload.health(*filter(None, [self._problem]))

    def close(self) -> None:
        for file in filter(None, (self._rotated, self._file)):
            file.close()
        self._rotated = self._file = None

    def _notice_rotation(self) -> None:
        if self._rotated and time.monotonic() > self._rotated_until and self._rotated.backlog() <= 0:
            self._rotated.close()
            self._rotated = None
        try:
            if self._file and os.path.samestat(self._path.stat(), self._file.identity):
                return
            if self._rotated and self._rotated.backlog() > 0:
                return
            fresh = _File(self._path, from_end=False)
        except FileNotFoundError:  # Renamed, and not yet made anew.
            return
        except OSError as error:  # A new log may be unreadable for a moment, and the old one is still worth reading.
            self._complain(f"{self._path}: {error.strerror}")
            return
        if self._rotated:
            self._rotated.close()
        self._rotated, self._file, self._problem = self._file, fresh, None
        self._rotated_until = time.monotonic() + LINGER_SECONDS

    def _take(self, file: _File) -> Flows:
        backlog = file.backlog()
        sampling = min(math.ceil(backlog / MAX_BACKLOG_BYTES), MAX_LINE_SAMPLING)
        if sampling <= 1:
            text = file.lines()
            self._overload.count(text.count(b"\n"))
        else:
            text = b"".join(self._sample(file.lines(), sampling) for _ in range(sampling))
        if (excess := backlog - 2 * MAX_LINE_SAMPLING * MAX_BACKLOG_BYTES) > 0:
            file.skip(excess + MAX_LINE_SAMPLING * MAX_BACKLOG_BYTES)
            self._complain(f"{self._path} grows faster than even a sample can be read: a part was skipped")
        try:
            flows = Flows.join([Flows.empty(), *file.parser.feed(text)])
        except InputError:
            file.parser = FlowParser(str(self._path))  # The agent outlives a bad log, and takes up the next header.
            raise
        return self._overload.fit(flows, max(sampling, 1))

    def _sample(self, text: bytes, sampling: int) -> bytes:
        lines = text.splitlines(keepends=True)
        chosen = uniform(len(lines)) < 1 / sampling
        if b"#fields" in text:
            chosen |= [line.startswith(b"#") for line in lines]
        self._overload.count(int(chosen.sum()), len(lines) - int(chosen.sum()))
        return b"".join(map(lines.__getitem__, np.flatnonzero(chosen).tolist()))

    def _complain(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("%s", problem)
        self._problem = problem
