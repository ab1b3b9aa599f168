"""Finds a table's separator, header and first row from its opening lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from burstwatch.agent.formats.numerals import is_missing
from burstwatch.agent.formats.table import plain_name

SPACES = " "  # As a separator: any run of white space.
COMMENT_MARKS = ("#", "%", "//", "```")

_SEPARATORS = ("\t", ";", "|", ",")  # The first wins a tie, since a comma may also be a decimal mark.
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;]*', re.IGNORECASE)  # Excel's.
_VALUE = re.compile(r"[-+−(\[]?[.,]?\d|[0-9a-f]*:[0-9a-f]*:|[a-z]{3,9}\.?,? +(\d|[a-z]{3} +\d).*\d{4}", re.IGNORECASE)
_DATA_RUN = 5  # This many rows of values in a row are past any title.
# Where no column holds numbers, dates or addresses, only its words can tell a header from a row.
_USUAL_NAMES = frozenset(
    {"src", "dst", "source", "destination", "dest", "target", "from", "to", "sender", "receiver", "recipient"}
    | {"label", "class", "time", "timestamp", "date", "name", "type", "user", "id"}
)


@dataclass(frozen=True)
class Layout:
    """How a table is laid out."""

    separator: str
    width: int  # Cells in a row.
    used: int  # Less the empty columns that a trailing separator makes.
    header: list[str] | None
    start: int  # How many lines come before the rows.
    holds_values: list[bool]  # For each column: whether it has numbers, dates or addresses, and so no words.
    sample: list[list[str]]  # The first rows.


def split_line(line: str, separator: str) -> list[str]:
    """One line's cells."""
    if '"' not in line:
        return line.split() if separator == SPACES else line.split(separator)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or an address, as a column's name does not."""
    return _VALUE.match(cell.strip()[:64]) is not None


def find_layout(lines: list[str], header: bool | None) -> Layout | None:
    """The layout of a table that begins with `lines`, or None if they hold nothing. `header` overrides the guess."""
    declared = next(filter(None, map(_SEPARATOR_LINE.fullmatch, lines[:1])), None)
    numbered = [
        (number, line) for number, line in enumerate(lines) if line.strip(' \t,;|"') and number >= bool(declared)
    ]
    plain = [(number, line) for number, line in numbered if not line.startswith(COMMENT_MARKS)]
    if not plain:
        return None
    separator = declared[1] if declared and declared[1] != '"' else _find_separator([line for _, line in plain])
    width, _ = _usual_width([line for _, line in plain], separator)
    rows = {number: split_line(line, separator) for number, line in plain}
    full = [row for row in rows.values() if len(row) == width]
    later = full[len(full) // 2 :]
    holds_values = [_holds_values([row[column] for row in later]) for column in range(width)]
    filled = max(map(_filled, later))

    # A header may be written as a comment.
    opening = {number: rows.get(number) or split_line(line.lstrip("#%/ "), separator) for number, line in numbered}
    header_at = None if header is False else _find_header(opening, holds_values, filled, set(rows))
    if header_at is None:
        titles = [number for number, row in rows.items() if _is_title(row, holds_values, filled)]
        start = next((number for number in rows if number not in titles), plain[0][0])
        if header:
            header_at = start
    if header_at is not None:
        start = header_at + 1
    sample = [row for number, row in rows.items() if number >= start and len(row) == width]
    names = None if header_at is None else _fit(opening[header_at], width, sample)
    used = width
    while used > 1 and not any(row[used - 1].strip() for row in [*sample, *filter(None, [names])]):
        used -= 1
    return Layout(separator, width, used, names, start, holds_values, sample)


def _find_separator(lines: list[str]) -> str:
    votes = {}
    for separator in (*_SEPARATORS, SPACES):
        width, count = _usual_width(lines, separator)
        # Dates and titles have spaces in them too.
        votes[separator] = 0 if width == 1 else count / 2 if separator == SPACES else count
    best = max(votes, key=votes.__getitem__)
    # A table of one column gets a separator that no number holds.
    return best if votes[best] > len(lines) / 5 else _SEPARATORS[0]


def _usual_width(lines: list[str], separator: str) -> tuple[int, int]:
    """The width that accounts for most cells, and the number of lines that have it."""
    widths = Counter(len(split_line(line, separator)) for line in lines)
    return max(widths.items(), key=lambda item: (min(item[0], 8) * item[1], item[0]))


def _holds_values(cells: list[str]) -> bool:
    given = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_value, given)) > len(given)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _words_over_values(row: list[str], holds_values: list[bool]) -> int:
    """Among the columns that hold values: this row's words, less its values."""
    cells = [cell for cell, holds in zip(row, holds_values, strict=False) if holds and not is_missing(cell)]
    return len(cells) - 2 * sum(map(is_value, cells))


def _is_title(row: list[str], holds_values: list[bool], filled: int) -> bool:
    sparse = len(row) != len(holds_values) or 2 * _filled(row) <= filled
    return sparse and not is_value(row[0]) and _filled(row) < filled


def _find_header(rows: dict[int, list[str]], holds_values: list[bool], filled: int, plain: set[int]) -> int | None:
    """The row of words with most different names: titles, group names and units all have fewer."""
    best, best_rank, run = None, (0, False, False), 0
    width = len(holds_values)
    for number, row in rows.items():
        names = {plain_name(cell[:64]) for cell in row} - {""}
        if any(holds_values):
            is_words = _words_over_values(row, holds_values) > 0
        else:
            is_words = bool(names & _USUAL_NAMES) or len(plain) == 1
        fits = len(row) >= width - (number in plain) and not _filled(row[width:]) and 2 * _filled(row) > filled
        rank = (len(names), number in plain, bool(names & _USUAL_NAMES))
        if is_words and fits and rank > best_rank:
            best, best_rank = number, rank
        run = run + 1 if len(row) == width and not is_words else 0
        if run >= (1 if best is not None and best in plain else _DATA_RUN) and _filled(row) >= filled:
            break
    return best


def _fit(header: list[str], width: int, sample: list[list[str]]) -> list[str]:
    names = [name.strip() for name in header[:width]]
    if len(names) < width and any(row[-1].strip() for row in sample):
        return ["", *names]  # R leaves its column of row names without a header.
    return names + [""] * (width - len(names))
