"""Dates and times in their usual spellings, as epoch seconds. A time that names no zone is UTC.

A column has many dates but few shapes, such as `00/00/0000 00:00`. Each shape is matched once, and its digits are
then read for all its cells together.
"""

import re

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.numerals import AmbiguousError

# How each month's name begins in English, German, Dutch, French, Spanish, Portuguese and Italian.
_MONTH_NAMES = (
    "jan jän ene gen", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mei mag", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt out ott", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_NAME = rf"(?:de )?(?P<name>{'|'.join(_MONTHS)})[a-zç]*\.?(?: de)?"
# Hours east of UTC. CST and IST are left out, since each names several zones.
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = r"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0+))?)?\s?(?:(?P<half>[ap])\.?m\.?)?"
_OFFSET = r"(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?: [a-z]{3,4})?"
_ZONE = rf" ?(?:(?:z|utc|gmt)?{_OFFSET}|(?P<zone>{'|'.join(_ZONES)}))?"
# Only a whole year may have a colon after it: syslog's "Mar 14 09:00:00" is not in 2009.
_THEN_CLOCK = rf"(?:(?:t|,? +|[-_]|(?<=0000):|(?<=-00-00):| at | @ ){_CLOCK}{_ZONE})?"
_SPELLINGS = (
    rf"(?P<year>0000)[-/.年](?P<month>00?)[-/.月](?P<day>00?)日?{_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<first>00?)(?P<mark>[-/.]) ?(?P<middle>00?)(?P=mark) ?(?P<last>0000|00){_THEN_CLOCK}",
    rf"{_WEEKDAY}{_DAY}[-/ ]?{_NAME},?[-/ ]?(?P<year>0000|00){_THEN_CLOCK}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY},?[-/ ](?P<year>0000|00){_THEN_CLOCK}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}{_THEN_CLOCK}",
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
    rf"(?P<year>0000)(?P<month>00)(?P<day>00)t(?P<hour>00)(?P<minute>00)(?P<second>00)(?:\.(?P<fraction>0+))?{_ZONE}",
    rf"(?=00?:00:){_CLOCK}",  # Argus prints only the time of day unless it is told otherwise.
)
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_LONGEST_DATE = 64
_CENTURY_PIVOT = 70  # Two-digit years from here on are 19xx, as in POSIX.

# A date that begins with its day or its month, and the proof of either order: a number above 12.
DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?![\d.])")
TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d(:[\d.,]+)?\s?([ap]\.?m\.?)?\s*$", re.IGNORECASE)
_PAST_12 = r"(?:1[3-9]|2\d|3[01])"
_UP_TO_12 = r"(?:0?[1-9]|1[0-2])"


def find_date_order(text: str, mark: str) -> str | None:
    """The order that the first telling date in `text` proves, among those written with `mark`."""
    between = re.escape(mark)
    # Beginning at the mark lets the search skip ahead, which a look-behind at the start would not.
    day_first = rf"(?<=(?<![\d/.]){_PAST_12}{between}){_UP_TO_12}"
    month_first = rf"(?:(?<=(?<![\d/.])\d{between})|(?<=(?<![\d/.])\d\d{between})){_PAST_12}"
    match = re.search(rf"{between}(?:({day_first})|{month_first}){between}(?:\d{{4}}|\d\d)(?![\d.])", text)
    return match and ("dmy" if match[1] else "mdy")


def parse_dates(cells: list[str], order: str | None) -> tuple[Column, Column]:
    """The cells' times, and which cells are spelled as dates. The others, and impossible dates, are NaN."""
    times, spelled = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    by_shape: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        by_shape.setdefault(cell.translate(_TO_SHAPE), []).append(row)
    for shape, rows in by_shape.items():
        if match := _match(shape):
            alike = [cells[row] for row in rows]
            times[rows], spelled[rows] = _read(match, alike, order), True
    return times, spelled


def parse_digit_dates(numbers: Column) -> Column:
    """The times of numbers such as 20240314 and 20240314090000, and NaN for all others."""
    whole = np.where((numbers == np.rint(numbers)) & (numbers > 0) & (numbers < 1e14), numbers, 0).astype(np.int64)
    different, places = np.unique(np.where(whole < 10**8, whole * 10**6, whole), return_inverse=True)
    cells = [f"{number // 10**6:08}t{number % 10**6:06}" for number in different.tolist()]
    found: Column = parse_dates(cells, None)[0][places]
    return found


def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > _LONGEST_DATE or len(lowered := shape.lower()) != len(shape):
        return None
    return next(filter(None, (re.fullmatch(spelling, lowered) for spelling in _SPELLINGS)), None)


def _read(match: re.Match[str], cells: list[str], order: str | None) -> Column:
    letters = np.frombuffer("".join(cells).encode("ascii", "replace"), np.uint8).reshape(len(cells), -1)
    found = match.groupdict()
    spans = {name: match.span(name) for name, text in found.items() if text}
    if "first" in spans:
        spans |= _place(spans, found["mark"], order, cells[0])

    def number(name: str, default: int = 0) -> Column:
        if name not in spans:
            return np.full(len(cells), default, np.int64)
        start, end = spans[name]
        digits = letters[:, start : min(end, start + 9)].astype(np.int64) - ord("0")
        value: Column = digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1]
        return value

    year, day = number("year", 1970), number("day", 1)
    if "year" in spans and spans["year"][1] - spans["year"][0] <= 2:
        year = year + np.where(year < _CENTURY_PIVOT, 2000, 1900)
    month = number("month", _MONTHS[found.get("name") or "jan"])
    months = (year - 1970) * 12 + month - 1
    first_day, next_month = ((months + ahead).astype("M8[M]").astype("M8[D]").astype(np.int64) for ahead in (0, 1))
    hour, minute, second = number("hour"), number("minute"), number("second")
    possible = (month >= 1) & (month <= 12) & (day >= 1) & (day <= next_month - first_day)
    possible &= (hour <= 24) & (minute < 60) & (second <= 60)
    if half := found.get("half"):
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (half == "p"))
    zone = (number("zone_hour") * 60 + number("zone_minute")) * (-60 if found.get("sign") == "-" else 60)
    zone += _ZONES[found.get("zone") or "utc"] * 3600
    seconds = (first_day + day - 1) * 86400 + hour * 3600 + minute * 60 + second - zone
    fraction = number("fraction") / 10 ** min(len(found.get("fraction") or ""), 9)
    return np.where(possible, seconds + fraction, np.nan)


def _place(spans: dict[str, tuple[int, int]], mark: str, order: str | None, cell: str) -> dict[str, tuple[int, int]]:
    """Say which of a date's three numbers is which."""
    order = order or ("dmy" if mark == "." else None)  # Nobody who writes points puts the month first.
    if order is None or (order == "ymd" and spans["last"][1] - spans["last"][0] > 2):
        raise AmbiguousError(cell, "may have its day or its month first; say --date-order dmy or --date-order mdy")
    names = {"d": "day", "m": "month", "y": "year"}
    return {names[letter]: spans[part] for letter, part in zip(order, ("first", "middle", "last"), strict=True)}
