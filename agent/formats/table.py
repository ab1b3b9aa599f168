"""A block of rows from any text format, and their cells as text, numbers or times."""

import functools
import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.dates import (
    DAY_OR_MONTH_FIRST,
    TIME_OF_DAY,
    find_date_order,
    parse_dates,
    parse_digit_dates,
)
from burstwatch.agent.formats.faults import Faults, quoted
from burstwatch.agent.formats.numerals import AmbiguousError, is_missing, parse_numbers
from burstwatch.config.errors import InputError

MAX_COLUMNS = 4096

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_1970 = 25569  # In a spreadsheet's days.
_SPREADSHEET_DAYS = (32874, 55153)  # From 1990 to 2050.
_SPREADSHEET_DIGITS = 15
_DIGIT_DATES = ((1970e4, 2100e4), (1970e10, 2100e10))  # As in 20240314, and 20240314090000.
_TELLING_CELLS = 10
_FINER_UNIT_FROM = (1e11, 1e14, 1e17)  # Each would be past the year 5000 in the unit before.

Cell = TypeVar("Cell", bound=Hashable)


@functools.lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def distinct(cells: list[Cell]) -> tuple[list[Cell], Column]:
    """The different cells, and each cell's place among them. What is slow to read is then read once."""
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))


@dataclass
class Notation:
    """How one file writes numbers and times, as far as that is known yet."""

    decimal: str | None
    date_order: str | None
    time_unit: str | None
    unit_checked: bool = False
    digit_dates: bool = False


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a table. Columns are given by position, from 0."""

    names: Sequence[str]  # As written; "1", "2" and so on where there is no header.
    has_header: bool
    lines: Column  # Each row's line in the file.
    cells: Callable[[int], list[Any]]  # A column as it was read: text, or JSON's values.
    notation: Notation
    faults: Faults

    def __len__(self) -> int:
        return len(self.lines)

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        return {plain_name(name): position for position, name in reversed(list(enumerate(self.names)))}

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that occurs, whatever its case, spaces and punctuation."""
        return next((self._positions[name] for name in map(plain_name, names) if name in self._positions), None)

    def column(self, name: str | int) -> int:
        """The column that a user means by a name, or by a number from 1."""
        name = str(name)
        found = self.names.index(name) if name in self.names else self.find(name)
        if found is not None:
            return found
        if name.isascii() and name.isdigit() and 1 <= float(name) <= len(self.names):
            return int(name) - 1
        if not self.has_header:
            raise InputError(
                f"{self.faults.name}: no column {name!r}: there is no header, so give 1 to {len(self.names)}"
            )
        from difflib import get_close_matches

        nearest = get_close_matches(name, self.names, 1)
        listed = ", ".join(self.names[:12]) + (", ..." if len(self.names) > 12 else "")
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"the columns are {listed}"
        raise InputError(f"{self.faults.name}: no column {name!r}; {hint}")

    def select(self, kept: Column) -> "Rows":
        """The rows where `kept` is true."""
        if kept.all():
            return self
        return replace(self, lines=self.lines[kept], cells=lambda column: list(compress(self.cells(column), kept)))

    def text(self, column: int) -> list[str]:
        """A column's cells, trimmed."""
        cells = self.cells(column)
        try:
            return list(map(str.strip, cells))
        except TypeError:
            return ["" if cell is None else str(cell).strip() for cell in cells]

    def is_numeric(self, column: int) -> bool:
        """Whether most of the cells that have a value are numbers. The rest are then mistakes, not categories."""
        values = self.numbers_or_nan(column)
        unread = np.flatnonzero(np.isnan(values))
        return len(values) - len(unread) > len(self.filled(column, unread))

    def filled(self, column: int, rows: Column) -> Column:
        """Those of `rows` whose cell has a value."""
        if not len(rows):
            return rows
        cells = self.text(column)
        different, places = distinct([cells[row] for row in rows.tolist()])
        found: Column = rows[~np.array([is_missing(cell) for cell in different])[places]]
        return found

    def numbers(self, column: int, missing: float | None = None) -> Column:
        """A column as finite floats. An empty or infinite cell is an error, unless `missing` stands in for it."""
        values = self.numbers_or_nan(column)
        unusable = ~np.isfinite(values)
        wrong = np.flatnonzero(unusable) if missing is None else self.filled(column, np.flatnonzero(np.isnan(values)))
        if len(wrong):
            raise self.error(column, wrong[0], "is not a finite number")
        return values if missing is None else np.where(unusable, missing, values)

    def numbers_or_nan(self, column: int, *, whole: bool = False) -> Column:
        """A column as floats, with NaN for whatever is no number."""
        try:
            return parse_numbers(self.cells(column), self.notation.decimal, whole=whole)
        except AmbiguousError as doubt:
            raise self._doubt(column, doubt) from None

    def times(self, column: int) -> Column:
        """A column of dates or numbers as epoch seconds. An impossible date is NaN, and anything else an error."""
        times, spelled = self.times_or_nan(column)
        if not spelled.all():
            raise self.error(column, int(spelled.argmin()), "is not a date or a time")
        return times

    def times_or_nan(
        self, column: int, *, usual_order: str | None = None, usual_unit: str | None = None
    ) -> tuple[Column, Column]:
        """A column as epoch seconds or NaN, and which cells are spelled as times.

        `usual_order` and `usual_unit` are the habits of the program that wrote the file, for when nothing else tells.
        """
        times, spelled = self._times(column, usual_order, usual_unit)
        if (date := self.date_of(column)) is None:
            return times, spelled
        days, is_date = self._times(date, usual_order, None)
        return days // 86400 * 86400 + times % 86400, spelled & is_date

    def date_of(self, column: int) -> int | None:
        """The column with the dates, if this one holds only the time of day."""
        date = self.find("date")
        if date is None or not any(TIME_OF_DAY.match(str(cell)[:64]) for cell in self.cells(column)[:_TELLING_CELLS]):
            return None
        return None if date == column else date

    def describe(self, column: int, row: int, fault: str) -> str:
        """What is wrong with a cell, in words."""
        return f"{quoted(self.cells(column)[row])} in column {quoted(self.names[column])} {fault}"

    def note(self, outcome: str, column: int, rows: Column, fault: str) -> None:
        """Account for what was done with the `rows` whose cell has a fault, if there are any."""
        if len(rows):
            self.faults.note(outcome, int(self.lines[rows[0]]), self.describe(column, rows[0], fault), len(rows))

    def error(self, column: int, row: int, fault: str) -> InputError:
        """The error for a cell."""
        return self.faults.error(int(self.lines[row]), self.describe(column, row, fault))

    def _doubt(self, column: int, doubt: AmbiguousError) -> InputError:
        return self.error(column, self.text(column).index(doubt.cell.strip()), str(doubt))

    def _times(self, column: int, usual_order: str | None, usual_unit: str | None) -> tuple[Column, Column]:
        try:
            float(self.cells(column)[0])
        except (ValueError, TypeError, OverflowError):
            pass
        else:
            numbers = self.numbers_or_nan(column)
            if np.isfinite(numbers).all():
                return self._in_seconds(column, numbers, usual_unit), np.ones(len(self), bool)
        cells, places = distinct(self.text(column))
        try:
            times, spelled = parse_dates(cells, self._date_order(cells) or usual_order)
            rest = np.flatnonzero(~spelled)
            numbers = parse_numbers([cells[row] for row in rest.tolist()], self.notation.decimal)
        except AmbiguousError as doubt:
            raise self._doubt(column, doubt) from None
        rest, numbers = rest[np.isfinite(numbers)], numbers[np.isfinite(numbers)]
        if len(rest):
            times[rest], spelled[rest] = self._in_seconds(column, numbers, usual_unit), True
        return times[places], spelled[places]

    def _date_order(self, cells: list[str]) -> str | None:
        if self.notation.date_order is None and (match := DAY_OR_MONTH_FIRST.match(cells[0])):
            self.notation.date_order = find_date_order("\n".join(cells), match[1])
        return self.notation.date_order

    def _in_seconds(self, column: int, numbers: Column, usual_unit: str | None) -> Column:
        notation = self.notation
        if not (notation.time_unit or notation.unit_checked):
            if numbers.min() >= _SPREADSHEET_DAYS[0] and numbers.max() < _SPREADSHEET_DAYS[1]:
                digits = max(sum(map(str.isdigit, cell)) for cell in self.text(column))
                notation.time_unit = usual_unit or ("days" if digits == _SPREADSHEET_DIGITS else None)
                if notation.time_unit is None:
                    doubt = "may be seconds or a spreadsheet's date; say --time-unit s or --time-unit days"
                    raise self.error(column, 0, doubt)
            elif usual_unit != "s" and any(low < numbers.min() <= numbers.max() < high for low, high in _DIGIT_DATES):
                notation.digit_dates = bool(np.isfinite(parse_digit_dates(numbers)).all())
            notation.unit_checked = True
        if notation.digit_dates:
            return parse_digit_dates(numbers)
        if notation.time_unit == "days":  # Fifteen digits keep a date to ten microseconds.
            return np.asarray(np.round((np.clip(numbers, -1e12, 1e12) - _SPREADSHEET_1970) * 86400, 4))
        if notation.time_unit:
            return numbers / _PER_SECOND[notation.time_unit]
        seconds: Column = numbers / 1000.0 ** np.searchsorted(_FINER_UNIT_FROM, numbers)
        return seconds
