"""JSON objects, one to a line as Zeek and Suricata write them, or indented and in an array as jq does."""

import json
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from burstwatch.agent.formats.faults import Faults
from burstwatch.agent.formats.lines import MAX_LINE_CHARACTERS, Lines
from burstwatch.agent.formats.table import MAX_COLUMNS, Notation, Rows, plain_name

Record = dict[str, Any]

_NESTED = ("flow", "tcp", "id")  # The objects whose members become columns, named as in "flow.start".
_FURNITURE = ("//", "#", "```")


def is_json(line: str) -> bool:
    """Whether a line begins an object, or an array of them."""
    return line.lstrip("[ \t").startswith("{") or line.strip() in ("[", "[]")


def _is_other_event(record: Record) -> bool:
    """Suricata and Zeek mix their flows with other events, which name the same addresses."""
    event = record.get("event_type") or "flow"
    if event != "flow" and plain_name(str(event)[:32]) != "flow":
        # Any table may have such a key. Suricata's events name their flow, or hold details under their type's name.
        return "flow_id" in record or isinstance(record.get(str(event)), dict)
    path = record.get("_path") or "conn"
    if path != "conn" and "ts" in record and plain_name(str(path)[:32]) not in ("conn", "connred"):
        return True
    is_zeek = "uid" in record and ("id.orig_h" in record or "id_orig_h" in record or isinstance(record.get("id"), dict))
    return is_zeek and record.keys().isdisjoint(("conn_state", "history", "orig_pkts"))


class JsonLines:
    """Turns lines into rows, whose columns are the keys that occur in them.

    Zeek's and Suricata's other events than flows are passed over, unless `every_event` is set.
    """

    def __init__(self, faults: Faults, notation: Notation, every_event: bool = False) -> None:
        self._every_event = every_event
        self._faults = faults
        self._notation = notation
        self._notation.decimal = notation.decimal or "."
        self._open: list[str] = []  # The lines so far of an indented object.
        self._open_line = self._open_characters = 0
        self.names: Sequence[str] = ()
        self.other_events = 0

    def feed(self, lines: Lines) -> Iterator[Rows]:
        """The rows that these lines complete."""
        found = list(self._records(lines))
        kept = [(line, record) for line, record in found if self._every_event or not _is_other_event(record)]
        self.other_events += len(found) - len(kept)
        if not kept:
            return
        records = [record for _, record in kept]
        keys = dict.fromkeys(chain.from_iterable(records))
        sources = {key: (records, key) for key in keys}
        for outer in (key for key in _NESTED if key in keys):
            inner = [value if isinstance(value := record.get(outer), dict) else {} for record in records]
            sources |= {f"{outer}.{key}": (inner, key) for key in dict.fromkeys(chain.from_iterable(inner))}
        if len(sources) > MAX_COLUMNS:
            raise self._faults.error(
                lines.first, f"{len(sources):,} different keys, where the limit is {MAX_COLUMNS:,}"
            )
        self.names = names = list(sources)

        def column(position: int) -> list[Any]:
            objects, key = sources[names[position]]
            return [each.get(key) for each in objects]

        yield Rows(names, True, np.array([line for line, _ in kept]), column, self._notation, self._faults)

    def finish(self) -> Iterator[Rows]:
        """Report an object that the file's end cut off."""
        if self._open:
            self._faults.bad_rows(self._open_line, "the JSON object is cut off")
        return iter(())

    def _records(self, lines: Lines) -> Iterator[tuple[int, Record]]:
        if not self._open:
            try:
                parsed = json.loads(f"[{','.join(lines.text)}]")  # One call is far faster than one a line.
            except (ValueError, RecursionError):
                pass
            else:
                if len(parsed) == len(lines.text) and set(map(type, parsed)) == {dict}:
                    yield from enumerate(parsed, lines.first)
                    return
        for number, line in enumerate(lines.text, lines.first):
            if self._open or line.strip() == "{":
                yield from self._continue(number, line)
            elif (text := line.strip(" \t[],")) and not text.startswith(_FURNITURE):
                yield from self._parse(number, text)

    def _continue(self, number: int, line: str) -> Iterator[tuple[int, Record]]:
        if not self._open:
            self._open_line, self._open_characters = number, 0
        self._open.append(line)
        self._open_characters += len(line) + 1
        is_closed = line.rstrip(" ,") == self._open[0].rstrip().replace("{", "}")
        if is_closed or self._open_characters > MAX_LINE_CHARACTERS:
            text, self._open = "".join(self._open), []
            yield from self._parse(self._open_line, text.rstrip(" ,"))

    def _parse(self, number: int, text: str) -> Iterator[tuple[int, Record]]:
        try:
            values = json.loads(f"[{text}]")
        except (ValueError, RecursionError):
            # In Japanese and Chinese code pages, a letter's second byte may be a backslash.
            hint = "" if text.isascii() else ", or needs --encoding"
            self._faults.bad_rows(number, f"the JSON is damaged or cut off{hint}")
            return
        for value in values:
            if isinstance(value, dict):
                yield number, value
            else:
                self._faults.bad_rows(number, "a JSON value that is no object")
