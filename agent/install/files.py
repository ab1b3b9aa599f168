"""Puts files in place under a root folder: all of them or none, and never over another without leave."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from burstwatch.agent.service.files import open_private, replacing
from burstwatch.config.errors import InputError


@dataclass(frozen=True)
class File:
    """`path` is absolute, as the service will see it."""

    path: Path
    text: str
    mode: int = 0o644

    @property
    def content(self) -> bytes:
        return self.text.encode(errors="surrogateescape")


def under(root: Path, path: Path) -> Path:
    """Where an absolute path lies, if `root` stands for /."""
    return root / path.relative_to("/")


def template(name: str, lines: Mapping[str, str]) -> str:
    """A file of config/services, in which the line that begins with each key goes on with its value."""
    text = resources.files("burstwatch.config").joinpath("services", name).read_text()
    for start, rest in lines.items():
        if not rest.isprintable():
            raise InputError(f"{rest!r} cannot stand in a service file: it has a control character")
        before, after = re.split(rf"(?m)(?<=^{re.escape(start)}).*", text)
        text = before + rest + after
    return text


def write_all(files: Sequence[File], root: Path, *, force: bool) -> list[str]:
    """Write what is new or differs, and say what became of each file. Raises InputError."""
    places = {under(root, file.path): file for file in files}
    old = {place: place.read_bytes() for place in places if place.exists()}
    differing = [place for place in old if old[place] != places[place].content]
    if differing and not force:
        raise InputError(
            f"{' and '.join(map(str, differing))} would change, so nothing was written: "
            "--dry-run shows the new text, and --force writes it and keeps the old as NAME.old"
        )
    for place in places:
        place.parent.mkdir(parents=True, exist_ok=True)
    report = []
    for place, file in places.items():
        if place in differing:
            with open_private(place.with_name(f"{place.name}.old")) as copy:
                copy.write(old[place])
            report.append(f"replaced  {place} (the old one is {place.name}.old)")
        else:
            report.append(f"{'kept' if place in old else 'wrote':<9} {place}")
        if place in differing or place not in old:
            with replacing(place) as new:
                new.write(file.content)
                os.fchmod(new.fileno(), file.mode)
    return report
