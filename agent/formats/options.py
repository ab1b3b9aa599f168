"""What a user can say about an input, where its content leaves a doubt."""

from dataclasses import dataclass

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS = ("s", "ms", "us", "ns", "days")


@dataclass(frozen=True)
class ReadOptions:
    """Each None is found from the content."""

    date_order: str | None = None
    decimal: str | None = None  # "." or ",".
    encoding: str | None = None
    time_unit: str | None = None  # Of a time written as a number. "days" are a spreadsheet's.
    every_event: bool = False  # Whether to keep the events of a JSON log that are no flows.


BY_CONTENT = ReadOptions()
