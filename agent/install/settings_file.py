"""Settings as the text of a TOML file, which holds only what differs from the defaults."""

import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from burstwatch.config.schema import FORMAT_VERSION
from burstwatch.config.settings import Settings

_HEADING = "# The burstwatch service's settings, which may hold secrets. After a change, run `burstwatch setup` again."


def settings_text(settings: Settings) -> str:
    """A file that loads as these settings from any folder."""
    return "\n".join([_HEADING, f"version = {FORMAT_VERSION}", *_lines(settings, ""), ""])


def changes(section: Any) -> dict[str, Any]:
    """The keys of a section that do not have their default, with their values."""
    defaults = {
        field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        for field in dataclasses.fields(section)
    }
    return {key: getattr(section, key) for key, default in defaults.items() if getattr(section, key) != default}


def rebased(value: Any, old: Path, new: Path) -> Any:
    """Settings that were read in the folder `old`, as if they had been read in `new`."""
    if isinstance(value, Path) and value.is_relative_to(old):
        return new / value.relative_to(old)
    if isinstance(value, tuple):
        return tuple(rebased(item, old, new) for item in value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.replace(value, **{key: rebased(item, old, new) for key, item in changes(value).items()})
    return value


def _lines(section: Any, prefix: str) -> Iterator[str]:
    tables = []  # TOML wants them after the plain keys.
    for key, value in changes(section).items():
        if dataclasses.is_dataclass(value):
            lines = list(_lines(value, f"{prefix}{key}."))
            tables += ["", f"[{prefix}{key}]", *lines] if lines[0] else lines
        elif isinstance(value, tuple) and any(map(dataclasses.is_dataclass, value)):
            for item in value:
                tables += ["", f"[[{prefix}{key}]]", *_lines(item, f"{prefix}{key}.")]
        else:
            yield f"{key} = {_literal(value)}"
    yield from tables


def _literal(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, bool | int | float):
        return json.dumps(value)
    text = str(value.absolute() if isinstance(value, Path) else value)
    # JSON's escapes are TOML's too, but for its surrogate pairs, and it leaves DEL as it is.
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")
