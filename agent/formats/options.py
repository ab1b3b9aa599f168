"""What a user can say about an input, where its content leaves a doubt."""

from dataclasses import dataclass
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class ReadOptions:
    """Each None is found from the content."""

    date_order: DateOrder | None = None
    decimal: str | None = None  # "." or ",".
    encoding: str | None = None
