"""What an agent with given settings needs of its host, and so the most that its service grants."""

import dataclasses
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from burstwatch.agent.service.folder import SYSTEM_FOLDER
from burstwatch.config.server import Endpoint
from burstwatch.config.settings import SETTINGS_FILE, Settings
from burstwatch.config.sources import split_endpoint

USER = "burstwatch"
FIRST_FREE_PORT = 1024


@dataclass(frozen=True)
class Needs:
    """Every path is absolute."""

    command: tuple[str, ...]
    capabilities: tuple[str, ...]
    folders: tuple[Path, ...]  # To be written.
    code: tuple[Path, ...]  # The folders of Python and of this package.
    files: tuple[Path, ...]  # What the settings name, to be read.
    log: Path | None  # The one of those that another program replaces as it goes.


def needs_of(settings: Settings) -> Needs:
    """For the Python and the package that are running now."""
    script = Path(sys.executable).with_name("burstwatch")
    program = [str(script)] if script.is_file() else [sys.executable, "-P", "-m", "burstwatch.agent"]
    # The parts of the package lie side by side, in a checkout as in an installation.
    code = (Path(sys.prefix), Path(sys.base_prefix), Path(__file__).parents[2])
    folders = [_plain(path) for path in (settings.state or SYSTEM_FOLDER, settings.evidence.folder) if path]
    return Needs(
        command=(*program, "run", "--config", str(SETTINGS_FILE)),
        capabilities=_capabilities(settings),
        folders=tuple(dict.fromkeys(folders)),
        code=tuple(dict.fromkeys(code)),
        files=tuple(dict.fromkeys(path for path in map(_plain, _paths(settings)) if path not in folders)),
        log=_plain(settings.sources.follow) if settings.sources.follow else None,
    )


def _capabilities(settings: Settings) -> tuple[str, ...]:
    sources = settings.sources
    ports = [split_endpoint(sources.netflow)[1]] if sources.netflow else []
    ports += [Endpoint.parse(settings.metrics.listen).port] if settings.metrics.listen else []
    wanted = {
        "CAP_NET_RAW": sources.kind == "interfaces",
        "CAP_NET_ADMIN": sources.conntrack or settings.block.mode == "on",
        "CAP_NET_BIND_SERVICE": any(0 < port < FIRST_FREE_PORT for port in ports),
    }
    return tuple(name for name, needed in wanted.items() if needed)


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, tuple) or dataclasses.is_dataclass(value):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from _paths(part)


def _plain(path: Path) -> Path:
    """Without `..`, which systemd refuses, but with its links, which may later lead elsewhere."""
    return Path(os.path.normpath(path.absolute()))
