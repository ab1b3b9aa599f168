"""CSV and its kin, as programs write them and as spreadsheets save them again."""

import csv
import re
import zlib
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat

import numpy as np

from burstwatch.agent.formats.dates import DAY_OR_MONTH_FIRST, find_date_order
from burstwatch.agent.formats.faults import Faults, quoted
from burstwatch.agent.formats.layout import COMMENT_MARKS, SPACES, Layout, find_layout, is_value, split_line
from burstwatch.agent.formats.lines import Lines
from burstwatch.agent.formats.numerals import find_decimal
from burstwatch.agent.formats.table import MAX_COLUMNS, Notation, Rows
from burstwatch.config.errors import InputError

MAX_ROW_LINES = 100  # A quoted cell may hold line breaks. A quote that stays open longer is a stray one.
# How far to look ahead for a date that shows whether the day or the month comes first. The text is held packed.
MAX_LOOK_AHEAD_CHARACTERS = 64 << 20
_MAX_HELD_BYTES = 8 << 20

_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 1 << 20
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)
_NFDUMP_SUMMARY, _NFDUMP_SUMMARY_LINES = "summary", 3


class Delimited:
    """Turns lines into rows. `header` and `names` override what the opening lines suggest."""

    def __init__(
        self, faults: Faults, notation: Notation, header: bool | None = None, names: Sequence[str] | None = None
    ) -> None:
        self._faults = faults
        self._notation = notation
        self._header = header
        self._given_names = names
        self._layout: Layout | None = None
        self._names: Sequence[str] = ()
        self._waiting = Lines(1, [])  # The opening lines, and later those of a row that is not yet whole.
        self._date_mark = ""  # Of dates whose order is not yet known.
        self._held: list[tuple[int, bytes]] = []
        self._held_characters = self._held_bytes = 0
        self._summary_until = 0
        self._any_row = False

    @property
    def names(self) -> Sequence[str]:
        """The columns' names, once they are known."""
        return self._names

    def feed(self, lines: Lines) -> Iterator[Rows]:
        """The rows that these lines complete."""
        if self._layout is None:
            text = self._waiting.text + lines.text
            self._waiting = Lines(lines.first - len(self._waiting.text), text)
            if len(text) >= _SAMPLE_LINES or sum(map(len, text)) > _SAMPLE_CHARACTERS:
                yield from self._begin()
        elif self._date_mark:
            yield from self._look_ahead(lines)
        else:
            yield from self._rows(lines)

    def finish(self) -> Iterator[Rows]:
        """The rows that were held back."""
        if self._layout is None:
            yield from self._begin()
        yield from self._release()
        if self._waiting.text:
            yield from self._rows(Lines(self._waiting.first + len(self._waiting.text), []), final=True)

    def _begin(self) -> Iterator[Rows]:
        lines, self._waiting = self._waiting, Lines(1, [])
        # Comments and empty lines can go on for longer than a sample.
        content = (at for at, line in enumerate(lines.text) if line.strip() and not line.startswith(COMMENT_MARKS))
        self._layout = layout = find_layout(lines.text[: next(content, 0) + _SAMPLE_LINES], self._header)
        if layout is None:
            return
        if layout.width > MAX_COLUMNS:
            raise InputError(f"{self._faults.name}: {layout.width:,} columns, where the limit is {MAX_COLUMNS:,}")
        header = layout.header or [""] * layout.width
        self._names = [name or str(number) for number, name in enumerate(header[: layout.used], 1)]
        if self._given_names is not None:
            if not layout.used <= len(self._given_names) <= layout.width:
                counts = f"{len(self._given_names)} names were given for {layout.used} columns"
                raise InputError(f"{self._faults.name}: {counts}")
            self._names = self._given_names
        for at, line in enumerate(lines.text[: layout.start - (layout.header is not None)]):
            row = split_line(line, layout.separator)
            is_row = len(row) == layout.width and row[0] not in COMMENT_MARKS
            if is_row and (is_value(line) or 2 * sum(map(is_value, row)) > len(row)):
                self._faults.note("above the table left out", lines.first + at, f"{quoted(line)} looks like data")

        cells = list(chain.from_iterable(layout.sample))
        if self._notation.decimal is None:
            has_comma = layout.separator == ";" and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells)
            self._notation.decimal = find_decimal(set(cells)) or ("," if has_comma else None)
        if self._notation.date_order is None:
            dates = filter(None, map(DAY_OR_MONTH_FIRST.match, cells[: 2 * layout.width]))
            self._date_mark = next((date[1] for date in dates), "")
        yield from self.feed(Lines(lines.first + layout.start, lines.text[layout.start :]))

    def _look_ahead(self, lines: Lines) -> Iterator[Rows]:
        text = "\n".join(lines.text)
        self._notation.date_order = find_date_order(text, self._date_mark)
        if lines.text:
            self._held.append((lines.first, zlib.compress(text.encode(errors="surrogatepass"), 1)))
            self._held_characters += len(text)
            self._held_bytes += len(self._held[-1][1]) + 200  # With its upkeep, which counts for a slow pipe.
        is_full = self._held_characters > MAX_LOOK_AHEAD_CHARACTERS or self._held_bytes > _MAX_HELD_BYTES
        if self._notation.date_order or is_full:
            yield from self._release()

    def _release(self) -> Iterator[Rows]:
        held, self._held, self._date_mark = self._held, [], ""
        for first, packed in held:
            yield from self._rows(Lines(first, zlib.decompress(packed).decode(errors="surrogatepass").split("\n")))

    def _rows(self, lines: Lines, final: bool = False) -> Iterator[Rows]:
        layout = self._layout
        assert layout is not None
        lines = Lines(lines.first - len(self._waiting.text), self._waiting.text + lines.text)
        self._waiting = Lines(1, [])
        cells = _split_regular(lines.text, layout)
        if cells is not None and not any(map(self._is_suspect, set(cells[:: layout.width]))):
            numbers = np.arange(lines.first, lines.first + len(lines.text))
        else:
            kept = [(line, row) for line, row in self._split(lines, layout, final) if self._keep(line, row, layout)]
            numbers = np.array([line for line, _ in kept], np.int64)
            cells = [cell for _, row in kept for cell in row[: layout.width]]
        if len(numbers):
            self._any_row = True
            has_header = layout.header is not None or self._given_names is not None
            column = lambda position: cells[position :: layout.width]  # noqa: E731
            yield Rows(self._names, has_header, numbers, column, self._notation, self._faults)

    def _is_suspect(self, first_cell: str) -> bool:
        """Whether a row that begins so may be no data, and needs a closer look."""
        assert self._layout is not None
        if first_cell[:1].isdigit():
            return False
        cell, header = first_cell.strip(), self._layout.header
        if self._layout.holds_values[0]:
            return not is_value(cell)
        is_header = header is not None and cell == header[0]
        return not cell or is_header or not self._any_row or _TOTAL.fullmatch(cell) is not None

    def _split(self, lines: Lines, layout: Layout, final: bool) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and cells, where a quoted cell may go on over several lines."""
        at, text = 0, lines.text
        while at < len(text):
            row, length = split_line(text[at], layout.separator), 1
            if text[at].count('"') % 2:
                ahead = text[at : at + MAX_ROW_LINES]
                closing = next(
                    (count for count, line in enumerate(islice(ahead, 1, None), 2) if line.count('"') % 2), 0
                )
                if not closing and len(ahead) < MAX_ROW_LINES and not final:
                    self._waiting = Lines(lines.first + at, ahead)
                    return
                joined = split_line("\n".join(ahead[:closing]), layout.separator)
                if closing and len(joined) == layout.width:
                    row, length = joined, closing
            yield lines.first + at, row
            at += length

    def _keep(self, line: int, row: list[str], layout: Layout) -> bool:
        """Whether a row is data. What is neither data nor the table's furniture is reported."""
        fits = len(row) >= layout.width and not "".join(row[layout.width :]).strip()
        if fits and not self._is_suspect(row[0]):
            return True
        cells = [cell.strip() for cell in row]
        if not any(cells) or cells[: layout.used] == (layout.header or [])[: layout.used]:
            return False
        if cells[0].startswith(COMMENT_MARKS) and (
            not fits or (layout.holds_values[0] and not any(map(is_value, cells)))
        ):
            return False
        if cells[0].lower().startswith(_NFDUMP_SUMMARY) and not any(cells[1:]):
            self._summary_until = line + _NFDUMP_SUMMARY_LINES
        if line < self._summary_until:
            return False
        if _TOTAL.fullmatch(cells[0]) and (layout.holds_values[0] or not all(cells[: layout.used]) or not fits):
            self._faults.note("of totals left out", line, f"{quoted(cells[0])} is no data")
            return False
        if line <= layout.start + 1 and any(layout.holds_values) and not any(map(is_value, cells)):
            self._faults.note("under the header left out", line, "no cell holds a value")
            return False
        if layout.used <= len(row) < layout.width:
            row += [""] * (layout.width - len(row))
        elif not fits:
            self._faults.bad_rows(line, f"{len(row)} fields where the table has {layout.width}")
            return False
        return True


def _split_regular(lines: list[str], layout: Layout) -> list[str] | None:
    """All cells, row after row, if every line is one row of the right width."""
    text = layout.separator.join(lines)
    if '"' in text:
        try:
            rows = list(csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
    elif layout.separator == SPACES:
        rows = list(map(str.split, lines))
    else:
        is_regular = set(map(str.count, lines, repeat(layout.separator))) == {layout.width - 1}
        return text.split(layout.separator) if is_regular else None
    is_regular = len(rows) == len(lines) and set(map(len, rows)) == {layout.width}
    return list(chain.from_iterable(rows)) if is_regular else None
