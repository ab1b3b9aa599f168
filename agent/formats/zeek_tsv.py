"""Zeek's own log format: tab-separated rows under a `#fields` line, which comes again where logs were joined."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, repeat

import numpy as np

from burstwatch.agent.formats.faults import Faults, quoted
from burstwatch.agent.formats.layout import is_value, split_line
from burstwatch.agent.formats.lines import Lines
from burstwatch.agent.formats.table import MAX_COLUMNS, Notation, Rows

_DIRECTIVE = re.compile(r'"?#(separator|set_separator|empty_field|unset_field|path|open|fields|types)\b', re.IGNORECASE)
_FIELDS = re.compile(r'"?#fields"?:?(.)(.*)', re.IGNORECASE)  # The W3C's log format has the colon.
_LABEL_GAP = "   "  # IoT-23 sets off the columns that it adds with this, not with a tab.


def is_zeek_tsv(line: str) -> bool:
    """Whether a line is from the header of such a log."""
    return _DIRECTIVE.match(line) is not None


class ZeekTsv:
    """Turns lines into rows."""

    def __init__(self, faults: Faults, notation: Notation) -> None:
        self._faults = faults
        self._notation = notation
        self._separator = "\t"
        self._has_label_gaps = False
        self.names: Sequence[str] = ()

    def feed(self, lines: Lines) -> Iterator[Rows]:
        """The rows among these lines."""
        number = lines.first
        for is_comment, run in groupby(lines.text, lambda line: line.startswith(("#", '"#', "```"))):
            text = list(run)
            if is_comment:
                for at, line in enumerate(text, number):
                    self._read_comment(at, line)
            else:
                yield from self._rows(number, text)
            number += len(text)

    def finish(self) -> Iterator[Rows]:
        """Nothing is held back."""
        return iter(())

    def _read_comment(self, number: int, line: str) -> None:
        if match := _FIELDS.match(line):
            self._read_fields(number, match[1], match[2])
        elif not is_zeek_tsv(line) and self._is_like_a_row(self._split(line)):
            self._faults.bad_rows(number, f"{quoted(line)} looks like data, but begins as a comment does")

    def _is_like_a_row(self, cells: list[str]) -> bool:
        return len(cells) == len(self.names) and any(map(is_value, cells[1:]))

    def _read_fields(self, line: int, separator: str, names: str) -> None:
        self._separator, self._has_label_gaps = separator, _LABEL_GAP in names
        self.names = [name.strip(' "') for name in self._split(names.rstrip(separator))]
        if len(self.names) > MAX_COLUMNS:
            raise self._faults.error(line, f"{len(self.names):,} columns, where the limit is {MAX_COLUMNS:,}")

    def _split(self, line: str) -> list[str]:
        if self._separator == " ":  # The tabs were lost in a terminal or an editor.
            return line.split()
        if '"' in line:
            return split_line(line, self._separator)
        return (line.replace(_LABEL_GAP, self._separator) if self._has_label_gaps else line).split(self._separator)

    def _rows(self, first: int, lines: list[str]) -> Iterator[Rows]:
        separator, width = self._separator, len(self.names)
        if self._has_label_gaps and separator != " ":
            lines = [line.replace(_LABEL_GAP, separator) for line in lines]
        text = separator.join(lines)
        cells = text.split(separator)
        is_regular = width and separator != " " and set(map(str.count, lines, repeat(separator))) == {width - 1}
        if is_regular and '"' not in text and all(cells[::width]):
            numbers = np.arange(first, first + len(lines))
        else:
            kept = [(at, row) for at, row in enumerate(map(self._split, lines), first) if self._keep(at, row)]
            numbers = np.array([at for at, _ in kept], np.int64)
            cells = [cell for _, row in kept for cell in row[:width]]
        if len(numbers):
            yield Rows(self.names, True, numbers, lambda position: cells[position::width], self._notation, self._faults)

    def _keep(self, line: int, row: list[str]) -> bool:
        width = len(self.names)
        if not "".join(row).strip():
            return False
        if width and len(row) >= width and not "".join(row[width:]).strip():
            return True
        cause = f"{len(row)} fields where #fields names {width}" if width else "a row before any #fields line"
        self._faults.bad_rows(line, cause)
        return False
