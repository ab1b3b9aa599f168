"""Versioned JSON messages as dataclasses, read so that no payload can do worse than raise ValueError."""

import dataclasses
import functools
import json
import types
import typing
from typing import Any, Literal, TypeVar

Message = TypeVar("Message")

FORMAT_VERSION = 1
MAX_NUMBER = 2**63 - 1  # What a database column holds.


def dump(fields: dict[str, Any]) -> bytes:
    """A message's bytes."""
    return json.dumps({"v": FORMAT_VERSION, **fields}, separators=(",", ":"), allow_nan=False).encode()


def parse(payload: bytes, limit: int) -> dict[str, Any]:
    """The fields of a message of at most `limit` bytes."""
    if len(payload) > limit:
        raise ValueError(f"the message has {len(payload)} bytes, and the limit is {limit}")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        raise ValueError("the message is not JSON") from None
    if not isinstance(fields, dict) or fields.get("v") != FORMAT_VERSION:
        raise ValueError(f"the message is not an object of version {FORMAT_VERSION}")
    return fields


def build(shape: type[Message], fields: Any) -> Message:
    """Fill a dataclass, checking every type. Unknown fields are passed over: a later release may add some."""
    if not isinstance(fields, dict):
        raise ValueError(f"a {shape.__name__.lower()} must be an object")
    values = {}
    for key, hint, required in _layout(typing.cast(type, shape)):
        if key in fields:
            values[key] = _checked(fields[key], hint, key)
        elif required:
            raise ValueError(f"{key} is missing")
    return shape(**values)


@functools.cache
def _layout(shape: type) -> list[tuple[str, Any, bool]]:
    hints = typing.get_type_hints(shape)
    return [(item.name, hints[item.name], item.default is dataclasses.MISSING) for item in dataclasses.fields(shape)]


def _checked(value: Any, hint: Any, key: str) -> Any:
    if hint is int or hint is float:
        if type(value) in (int, hint) and abs(value) <= MAX_NUMBER and (hint is float or value >= 0):
            return hint(value)
    elif hint is str:
        if type(value) is str:
            # PostgreSQL stores neither a zero byte nor half a surrogate pair.
            return value.encode(errors="replace").decode().replace("\0", "?")
    elif hint is bool:
        if type(value) is bool:
            return value
    else:
        origin, options = typing.get_origin(hint), typing.get_args(hint)
        if origin in (types.UnionType, typing.Union):
            return None if value is None else _checked(value, options[0], key)
        if origin is None:
            return build(hint, value)
        if origin is Literal and value in options:
            return value
        if origin is tuple and type(value) is list and (options[-1] is ... or len(value) == len(options)):
            return tuple(_checked(item, options[0], key) for item in value)
    raise ValueError(f"{key} cannot be {json.dumps(value)[:40] if not isinstance(value, list | dict) else 'that'}")
