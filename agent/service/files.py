"""Writing to a disk that may lose its power at any moment."""

import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

log = logging.getLogger(__name__)


def open_private(path: Path) -> BinaryIO:
    """Create or empty a file that only its owner can read."""
    return os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o600), "r+b")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` whole, or not at all."""
    draft = path.with_name(f"{path.name}.new")
    try:
        with open_private(draft) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    # Some file systems cannot sync a folder. The rename is then as safe as they can make it.
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def set_aside(path: Path, cause: object) -> None:
    """Move an unusable file out of the way, and say so. Only the last one of each name is kept."""
    aside = path.with_name(f"{path.name}.damaged")
    try:
        path.replace(aside)
        log.warning("%s is damaged or from another release (%s): set aside as %s", path, cause, aside.name)
    except OSError as error:
        log.warning("%s is damaged (%s), and cannot be set aside: %s", path, cause, error.strerror)
