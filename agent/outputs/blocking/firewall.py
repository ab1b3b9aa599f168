"""Keeps the kernel's table as it is wanted, and reads its counters, on a thread of its own."""

import logging
import os
import re
import shutil
import subprocess
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from burstwatch.agent.outputs.blocking.counters import read_counters
from burstwatch.agent.outputs.blocking.ruleset import COUNTER, REMOVAL, TABLE

log = logging.getLogger(__name__)

NFT_SECONDS = 10  # For one run of nft.
READ_SECONDS = 1.9  # Between two readings of the counters: every other beat of a source.
RETRY_SECONDS = 5

_SYSTEM_FOLDERS = ("/usr/sbin", "/sbin")  # Which the path of an ordinary user lacks.


class NftError(Exception):
    """Why nft did not do it, with the remedy if one is known."""


@dataclass(frozen=True)
class Reading:
    """By each block's name: the packets dropped in all, and those a second since the reading before."""

    dropped: Mapping[str, int] = field(default_factory=dict)
    rates: Mapping[str, float] = field(default_factory=dict)


class Firewall:
    """It renews the entries only while `keep` is called, so those of an agent that hangs expire too."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self.reading = Reading()
        self._applied = ""  # The script that is in force, as far as is known.
        self._wanted, self._seconds = REMOVAL, 0
        self._counts: dict[str, int] = {}  # As the kernel last gave them. Each script starts them anew.
        self._applied_at = self._read_at = self._failed_at = 0.0
        self._woken, self._closed = threading.Event(), False
        self._tend()  # Clears what a killed agent left, and shows at once whether blocking can work.
        self._thread = threading.Thread(target=self._run, name="firewall", daemon=True)
        self._thread.start()

    def keep(self, script: str, seconds: int) -> None:
        """Have this script in force, whose entries last so long. Call it about once a second. It does not wait."""
        self._wanted, self._seconds = script, seconds
        if not script == self._applied == REMOVAL:
            self._woken.set()

    def close(self) -> None:
        """Remove the table."""
        self._closed = True
        self._woken.set()
        self._thread.join()
        if self._applied != REMOVAL and self._applied_at:
            try:
                nft(REMOVAL)
            except NftError as error:
                log.warning("cannot remove the blocks, which will expire by themselves: %s", error)

    def _run(self) -> None:
        while self._woken.wait() and not self._closed:
            self._woken.clear()
            if not self.problem or time.monotonic() >= self._failed_at + RETRY_SECONDS:
                self._tend()

    def _tend(self) -> None:
        wanted, now = self._wanted, time.monotonic()
        if wanted == self._applied == REMOVAL:
            return
        stale = wanted != self._applied or now >= self._applied_at + self._seconds / 2
        if self._counts and (stale or now >= self._read_at + READ_SECONDS):
            self._read()
        if not stale and self._applied:
            return
        try:
            nft(wanted)
        except NftError as error:
            problem = f"cannot block: {error}; detection goes on"
            if problem != self.problem:
                log.error("%s", problem)
            self.problem, self._applied, self._failed_at = problem, "", time.monotonic()
            return
        if self.problem:
            log.info("blocking works again")
        self._counts = dict.fromkeys(re.findall(rf"counter {COUNTER}(\w+)", wanted), 0)
        self.problem, self._applied, self._applied_at, self._read_at = None, wanted, now, time.monotonic()

    def _read(self) -> None:
        try:
            counts = read_counters()
        except OSError:
            counts = {}
        if counts.keys() != self._counts.keys():
            log.warning("the table %s is gone or changed, as after a firewall's reload: making it anew", TABLE)
            self._applied, self._counts = "", {}
            return
        now, before = time.monotonic(), self.reading.dropped
        grown = {name: max(count - self._counts[name], 0) for name, count in counts.items()}
        self.reading = Reading(
            {name: before.get(name, 0) + count for name, count in grown.items()},
            {name: count / max(now - self._read_at, 1) for name, count in grown.items()},
        )
        self._counts, self._read_at = counts, now


def nft(script: str) -> None:
    """Run a script as one transaction. Raises NftError."""
    program = shutil.which("nft", path=os.pathsep.join([*os.get_exec_path(), *_SYSTEM_FOLDERS]))
    if not program:
        raise NftError("nft was not found: install nftables")
    try:
        done = subprocess.run(
            [program, "-f", "-"],
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=NFT_SECONDS,
            env={"LC_ALL": "C"},
            start_new_session=True,  # Ctrl-C is for the agent, which then needs nft to clean up.
        )
    except subprocess.TimeoutExpired:
        raise NftError(f"nft did not finish within {NFT_SECONDS} s") from None
    except OSError as error:
        raise NftError(f"{program}: {error.strerror}") from None
    if not done.returncode:
        return
    if "Operation not permitted" in done.stderr:
        raise NftError("nft is not permitted: run as root, or grant CAP_NET_ADMIN as an ambient capability")
    cause = done.stderr.strip().partition("\n")[0].rpartition("Error: ")[2]
    raise NftError(f"nft failed ({cause or f'status {done.returncode}'})")
