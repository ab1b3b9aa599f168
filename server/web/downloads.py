"""Streams any number of incidents as a file, in constant memory."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse

from burstwatch.agent.console import printable
from burstwatch.server.store import search
from burstwatch.server.web import shapes
from burstwatch.server.web.site import Site

ROWS_PER_QUERY = 1000

_COLUMNS = (
    *("number", "agent", "id", "event", "start", "end", "time", "kind", "severity", "direction", "target", "targets"),
    *("port", "protocol", "sources", "source_count", "pps", "bps", "baseline_pps", "scores", "reason", "drill"),
    *("campaign", "verdict", "gateways"),
)
# Where a formula could begin: at the start, and after a semicolon, at which some locales split a line into cells.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_BYTE_ORDER_MARK = "\ufeff"  # Without it Excel does not take the file for UTF-8.

_Pages = Iterable[list[dict[str, Any]]]


def as_csv(site: Site, wanted: search.Filter) -> Response:
    """A row an incident."""
    return _attachment(_csv(_pages(site, wanted)), "text/csv", "incidents.csv")


def as_json(site: Site, wanted: search.Filter) -> Response:
    """An array, with a line for each incident."""
    return _attachment(_json(_pages(site, wanted)), "application/json", "incidents.json")


def _attachment(parts: Iterator[str], media_type: str, name: str) -> Response:
    return StreamingResponse(
        parts, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=media_type
    )


def _pages(site: Site, wanted: search.Filter) -> _Pages:
    """A slow client holds no connection. The first page is read now, while a failure can still be told."""

    def read(cursor: str | None) -> search.Page:
        with site.read() as connection:
            return search.search(connection, wanted, ROWS_PER_QUERY, cursor)

    def onward(found: search.Page) -> _Pages:
        yield list(map(shapes.incident, found.rows))
        while found.next:
            found = read(found.next)
            yield list(map(shapes.incident, found.rows))

    return onward(read(None))


def _json(pages: _Pages) -> Iterator[str]:
    yield "["
    separator = "\n"
    for items in filter(None, pages):
        yield separator + ",\n".join(map(json.dumps, items))
        separator = ",\n"
    yield "\n]\n"


def _csv(pages: _Pages) -> Iterator[str]:
    yield f"{_BYTE_ORDER_MARK}{','.join(_COLUMNS)}\r\n"
    for items in pages:
        text = io.StringIO()
        csv.writer(text).writerows([_cell(item.get(column)) for column in _COLUMNS] for item in items)
        yield text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, dict):
        value = [f"{name}:{score}" for name, score in value.items()]
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", value if value.isprintable() else printable(value))
    return "true" if value is True else value
