"""The folder of evidence, which neither grows nor wears out a memory card, however many incidents there are."""

import contextlib
import logging
import re
from pathlib import Path

from burstwatch.agent.incident import Incident, rfc3339
from burstwatch.agent.service.files import replacing

log = logging.getLogger(__name__)

DAY_SECONDS = 86_400
MAX_FILES = 500
MINOR_SHARE = 0.25  # Of a day's writing, past which only floods are kept. The internet scans all day.

_OURS = re.compile(r"\d{8}T\d{6}Z-(?P<kind>[a-z_]+)-[0-9a-f]+\.pcap")


class Shelf:
    """Holds at most `limit` bytes, and writes at most as many in a day. Other files in the folder are left alone."""

    def __init__(self, folder: Path, limit: int) -> None:
        self.problem: str | None = None
        self._folder, self._limit = folder, limit
        self._day, self._written, self._passed_over = 0.0, 0, 0
        self._count = len(self._files())

    def put(self, incident: Incident, content: bytes, now: float) -> None:
        """Write an incident's file, if the day's allowance has room. `now` is in monotonic seconds."""
        if not self._written or now >= self._day + DAY_SECONDS:
            self._day, self._written, self._passed_over = now, 0, 0
        if self._written + len(content) > self._limit * (1 if incident.is_flood else MINOR_SHARE):
            self._passed_over += 1
            return
        began = re.sub("[-:]", "", rfc3339(incident.start)[:19])
        path = self._folder / f"{began}Z-{incident.kind}-{incident.id}.pcap"
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self._make_room(len(content), for_flood=incident.is_flood):
                self._passed_over += 1
                return
            with replacing(path) as file:
                file.write(content)
        except OSError as error:
            problem = f"cannot write evidence in {self._folder} ({error.strerror})"
            if problem != self.problem:
                log.warning("%s", problem)
            self.problem = problem
            return
        self.problem, self._written, self._count = None, self._written + len(content), len(self._files())

    def describe(self) -> str:
        """For the status. Empty while there is nothing to say."""
        if not (self._count or self._passed_over):
            return ""
        more = f"; {self._passed_over:,} not written within evidence.total_mb" * bool(self._passed_over)
        return f"{self._count} capture{'s' * (self._count != 1)} in {self._folder}{more}"

    def _files(self) -> list[tuple[bool, str, int]]:
        """Each as whether it is a flood's, its name and its size. Those to go first come first."""
        files = []
        with contextlib.suppress(OSError):
            for path in self._folder.iterdir():
                if found := _OURS.fullmatch(path.name):
                    files.append((found["kind"] not in ("scan", "anomaly"), path.name, path.stat().st_size))
        return sorted(files)

    def _make_room(self, needed: int, *, for_flood: bool) -> bool:
        files = self._files()
        total, count = needed + sum(size for _, _, size in files), len(files) + 1
        for is_flood, name, size in files:
            if total <= self._limit and count <= MAX_FILES:
                break
            if is_flood and not for_flood:
                return False
            (self._folder / name).unlink(missing_ok=True)
            total, count = total - size, count - 1
        return True
