"""Reads a TOML file into frozen dataclasses, and says exactly what is wrong with a bad one.

A section is a frozen dataclass whose fields all have defaults. A field may be a bool, int, float, str, Path, Network,
Literal, another section, `X | None` or `tuple[X, ...]`. A section checks its own ranges in `__post_init__`, by raising
ValueError with a message that starts with the key.
"""

import dataclasses
import difflib
import ipaddress
import math
import re
import tomllib
import types
import typing
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, TypeVar

from burstwatch.config.encoding import decode_text
from burstwatch.config.errors import InputError

Network = ipaddress.IPv4Network | ipaddress.IPv6Network
Section = TypeVar("Section")

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1 << 20

# What a web page or a word processor makes of spaces and quotes.
_TYPESET = str.maketrans("\u00a0\u202f\u201c\u201d\u201e\u2018\u2019", '  """\'\'')
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def parse_network(text: str) -> Network:
    """Read an address or a CIDR. Host bits are dropped, since people write their own address with its mask."""
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(f"{text!r} is not an address or a network like 192.168.1.0/24") from None


def load(path: Path, schema: type[Section]) -> Section:
    """Read the settings file at `path`. Relative paths inside it are taken from its folder."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than {MAX_FILE_BYTES >> 20} MiB, so not a settings file")
    try:
        table = _parse(re.sub(r"\r+\n?", "\n", decode_text(raw)))
        version = table.pop("version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise ValueError(f"version is {version!r}, and this release reads version {FORMAT_VERSION}")
        return _section(table, schema, "", path.parent)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(_TYPESET))


def _section(table: dict[str, Any], schema: type[Section], prefix: str, folder: Path) -> Section:
    hints = typing.get_type_hints(schema)
    values = {}
    for written, value in table.items():
        key = written.lower()
        if key not in hints:
            raise ValueError(f"unknown key {prefix + written!r}{_suggestion(key, _keys(schema, prefix))}")
        if key in values:
            raise ValueError(f"{prefix}{key} is set twice")
        values[key] = _value(value, hints[key], prefix + key, folder)
    try:
        return schema(**values)
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None


def _keys(schema: type, prefix: str) -> Iterable[str]:
    for key, hint in typing.get_type_hints(schema).items():
        yield prefix + key
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            yield from _keys(hint, f"{prefix}{key}.")


def _suggestion(key: str, known: Iterable[str]) -> str:
    by_last_part = {name.rpartition(".")[2]: name for name in sorted(known, key=len, reverse=True)}
    nearest = difflib.get_close_matches(key.lower(), by_last_part, n=1, cutoff=0)
    return f"; did you mean {by_last_part[nearest[0]]!r}?" if nearest else ""


def _value(value: Any, hint: Any, key: str, folder: Path) -> Any:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if hint == Network:
        text = _value(value, str, key, folder)
        try:
            return parse_network(text)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if origin in (types.UnionType, typing.Union):
        return _value(value, options[0], key, folder)
    if origin is tuple:
        return tuple(_value(item, options[0], key, folder) for item in (value if isinstance(value, list) else [value]))
    if origin is Literal:
        choice = value.strip().lower() if isinstance(value, str) else value
        if choice not in options:
            raise ValueError(f"{key} must be one of {', '.join(map(repr, options))}, not {value!r}")
        return choice
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        if not isinstance(value, dict):
            raise ValueError(f"{key} must be a section, written [{key}]")
        return _section(value, hint, f"{key}.", folder)
    if hint is Path:
        return folder / _value(value, str, key, folder)
    if hint is float and type(value) is int:
        return float(value)
    if type(value) is not hint or (hint is float and not math.isfinite(value)):
        # What should have been text may be a password, which must not reach a log.
        raise ValueError(f"{key} must be {_EXPECTED[hint]}" + ("" if hint is str else f", not {value!r}"))
    return value
