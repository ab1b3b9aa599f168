"""The state folder: where it is, and which agent holds it."""

import fcntl
import logging
import os
import time
from pathlib import Path

from burstwatch.config.errors import InputError
from burstwatch.config.settings import Settings

log = logging.getLogger(__name__)

SYSTEM_FOLDER = Path("/var/lib/burstwatch")
CLAIM_SECONDS = 0.5  # `is_in_use` holds the lock for an instant, and an agent that was just killed a little longer.


def state_folder(settings: Settings) -> Path:
    """The folder in the settings, else the one that systemd made, else the system's for root and the user's own."""
    if settings.state:
        return settings.state
    if made := os.environ.get("STATE_DIRECTORY"):
        return Path(made.partition(":")[0])
    if os.geteuid() == 0:
        return SYSTEM_FOLDER
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "burstwatch")  # noqa: PTH111 (no home is no error)


def is_in_use(folder: Path) -> bool:
    """Whether an agent is running on this folder."""
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        return not _lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


class Claim:
    """Creates the folder, and keeps other agents out until `close` or the end of the process."""

    def __init__(self, folder: Path) -> None:
        self._descriptor: int | None = None
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{folder}: the state folder is a file, or lies inside one") from None
        except OSError as error:
            log.warning("%s: %s; detection goes on, but will remember nothing: see --state", folder, error.strerror)
            return
        deadline = time.monotonic() + CLAIM_SECONDS
        while not _lock(self._descriptor, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                self.close()
                raise InputError(
                    f"{folder}: another agent is running on this state folder; give this one its own --state"
                )
            time.sleep(0.05)

    def close(self) -> None:
        """Let go of the folder."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def _lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # A file system without locks cannot tell.
    return True
