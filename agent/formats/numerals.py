"""Numbers as people and spreadsheets write them."""

import contextlib
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from burstwatch.agent.columns import Column

MISSING = frozenset({"", "-", "(empty)", "?", "na", "n/a", "#n/a", "nan", "null", "none"})

_SPACING = str.maketrans({"−": "-", "'": "", "\u2019": "", " ": "", "\xa0": "", "\u202f": "", "\u2009": ""})
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # Signs, marks and digits, as typed in Japan.
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[-+−]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d+)?")
_FRACTION = re.compile(r"[-+−]?(?:\d{1,3}(?:[\s.,]\d{3})+|\d*)([.,])\d+(?:[eE][-+]?\d+)?")
_SCALED = re.compile(r"(\d+(?:[.,]\d)?) ?([KMGT])")  # nfdump's "1.2 M".


class AmbiguousError(ValueError):
    """A cell can be read in two ways. The message names the flag that settles it."""

    def __init__(self, cell: str, message: str) -> None:
        super().__init__(message)
        self.cell = cell


def is_missing(cell: Any) -> bool:
    """Whether a cell is one of the ways to say that there is no value."""
    return cell is None or str(cell).strip().lower() in MISSING


def find_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cells prove, as 0,5 and 1.234,5 do and 1,234 does not."""
    marks = set()
    for cell in map(str.strip, cells):
        if (
            (match := _FRACTION.fullmatch(cell))
            and not _GROUPED[match[1]].fullmatch(cell)
            and cell.count(match[1]) == 1
        ):
            marks.add(match[1])
    return "." if "." in marks else "," if marks else None


def parse_numbers(cells: list[Any], decimal: str | None, *, whole: bool = False) -> Column:
    """Cells as floats, with NaN for what is no number. In a column of `whole` numbers, 1.234 has a thousands mark."""
    if decimal == "." or (decimal is None and not whole):
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            values = np.fromiter(map(float, cells), np.float64, len(cells))
            if not (whole and (values > np.floor(values)).any()):
                return values
    texts = list(map(str, cells))
    distinct = dict.fromkeys(texts, math.nan)
    decimal = decimal or find_decimal(distinct)
    if whole and decimal and any(_GROUPED[decimal].fullmatch(text) and text[-3:] != "000" for text in distinct):
        decimal = find_decimal(distinct)  # A count is no fraction, however the other columns are written.
    for text in distinct:
        with contextlib.suppress(OverflowError):
            distinct[text] = _parse(text, decimal, whole)
    return np.fromiter(map(distinct.__getitem__, texts), np.float64, len(texts))


def _parse(cell: str, decimal: str | None, whole: bool) -> float:
    text = cell.strip().translate(_FULL_WIDTH)
    if "," not in text and (decimal == "." or "." not in text):
        with contextlib.suppress(ValueError):
            return float(text)
    if whole and (scaled := _SCALED.fullmatch(text)):
        return round(float(scaled[1].replace(",", ".")) * 1000.0 ** ("KMGT".index(scaled[2]) + 1))
    sign = 1
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):  # As accountants write a loss.
        sign, text = -1, text[:-1].removeprefix("(")
    text = text.translate(_SPACING) if _SPACED.fullmatch(text) else text.replace("−", "-")
    try:
        return sign * float(_with_point(text, cell, decimal, whole))
    except AmbiguousError:
        raise
    except ValueError:
        return math.nan


def _with_point(text: str, cell: str, decimal: str | None, whole: bool) -> str:
    """Take out the thousands marks, and make the decimal mark a point."""
    last = max(text.rfind("."), text.rfind(","))
    if last < 0:
        return text
    mark = text[last]
    if _GROUPED[mark].fullmatch(text):
        if text.count(mark) > 1 or (mark != decimal if decimal else whole):
            return text.replace(mark, "")
        if decimal is None and mark == ",":
            raise AmbiguousError(
                cell, "has a decimal comma or a thousands comma; say --decimal comma or --decimal point"
            )
    before, other = text[:last], "," if mark == "." else "."
    return f"{before.replace(other, '') if _GROUPED[other].fullmatch(before) else before}.{text[last + 1 :]}"
