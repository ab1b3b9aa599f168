"""Any input as blocks of rows with the same columns. Traffic gets the columns that `burstwatch flows` shows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.address_text import format_addresses
from burstwatch.agent.formats.faults import Faults
from burstwatch.agent.formats.fields import Fields
from burstwatch.agent.formats.logs import DIALECTS, find_dialect
from burstwatch.agent.formats.options import ReadOptions
from burstwatch.agent.formats.registry import CAPTURE_FORMATS, FlowParser, is_capture
from burstwatch.agent.formats.table import Notation, Rows
from burstwatch.agent.sources.chunks import FilePath, input_name, read_chunks
from burstwatch.agent.sources.tables import parse_table
from burstwatch.config.errors import InputError

TABLE = "table"  # As a format: take a flow log's columns as they stand.

FLOW_CATEGORIES = ("src", "dst", "sport", "dport", "proto", "flags")
FLOW_NUMBERS = ("packets", "bytes", "reply_packets", "reply_bytes", "duration")
_FLOW_COLUMNS = ("time", *FLOW_CATEGORIES, *FLOW_NUMBERS, "reply_flags", "sampling")


@dataclass(frozen=True, eq=False)
class FlowRows(Rows):
    """Flows as rows. A log's own columns follow those of the flows."""


@dataclass(frozen=True)
class Input:
    """A file, and how to read it. A flow log that has all the `wanted` columns is read as the table that it is."""

    path: FilePath
    options: ReadOptions
    format: str | None = None
    header: bool | None = None
    names: Sequence[str] | None = None
    wanted: Sequence[str] = ()
    progress: bool = False

    def blocks(self) -> Iterator[Rows]:
        """The rows, of which there is at least one."""
        name = input_name(self.path)
        with closing(read_chunks(self.path, self.progress)) as chunks:
            head = next(chunks, b"")
            read = self._capture if is_capture(head) or self.format in CAPTURE_FORMATS else self._text
            first: Rows | None = None
            for rows in read(chain([head], chunks), Faults(name, strict=False)):
                first = first or rows
                yield _with_columns(rows, first.names)
        if first is None:
            raise InputError(f"{name}: there is no IP traffic to score")

    def _capture(self, chunks: Iterable[bytes], faults: Faults) -> Iterator[Rows]:
        parser = FlowParser(faults.name, None if self.format == TABLE else self.format, self.options)
        done = 0
        for flows in chain(chain.from_iterable(map(parser.feed, chunks)), parser.finish()):
            numbers = np.arange(done + 1, done + 1 + len(flows))
            done += len(flows)
            yield _as_rows(flows, Rows((), True, numbers, lambda _: [], Notation(".", None, "s"), faults))

    def _text(self, chunks: Iterable[bytes], faults: Faults) -> Iterator[Rows]:
        options = replace(self.options, every_event=self.format == TABLE)
        blocks = parse_table(chunks, faults, options, header=self.header, names=self.names)
        first = next(blocks)
        dialect = self._dialect(first)
        if dialect is None:
            faults.make_strict()  # Scores are matched to a table's rows by position, so none may be left out.
            yield from chain([first], blocks)
            return
        for rows in chain([first], blocks):
            fields = Fields(_with_columns(rows, list(dict.fromkeys([*rows.names, *first.names]))))
            flows = DIALECTS[dialect][0](fields)
            if len(flows):
                yield _as_rows(flows, fields.rows.select(fields.kept))

    def _dialect(self, rows: Rows) -> str | None:
        """Which program's flow log this is. One without addresses, as in some data sets, is a table like any other."""
        dialect = find_dialect(rows.names)
        if dialect is None or self.format == TABLE or (dialect == "plain" and rows.find("sampling") is None):
            return None
        if self.wanted and None not in map(rows.find, self.wanted):
            return None
        try:
            trial = DIALECTS[dialect][0](Fields(replace(rows, faults=Faults(rows.faults.name, strict=False))))
        except InputError:
            return None
        return dialect if len(trial) else None


def _as_rows(flows: Flows, own: Rows) -> FlowRows:
    def cells(position: int) -> list[Any]:
        if position >= len(_FLOW_COLUMNS):
            return own.cells(position - len(_FLOW_COLUMNS))
        column = getattr(flows, _FLOW_COLUMNS[position])
        return format_addresses(column) if column.ndim == 2 else list(column.tolist())

    notation = Notation(".", own.notation.date_order, "s")
    return FlowRows((*_FLOW_COLUMNS, *own.names), True, own.lines, cells, notation, own.faults)


def _with_columns(rows: Rows, names: Sequence[str]) -> Rows:
    """The block with just these columns. JSON's keys differ from block to block, and one that is absent is empty."""
    if list(rows.names) == list(names):
        return rows
    places = {name: place for place, name in reversed(list(enumerate(rows.names)))}

    def cells(position: int) -> list[Any]:
        return rows.cells(places[names[position]]) if names[position] in places else [None] * len(rows)

    return replace(rows, names=names, cells=cells)
