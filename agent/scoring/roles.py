"""Which column is what: as the user says, else by its name, else by its place and content."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.agent.formats import plain_flows
from burstwatch.agent.formats.dates import parse_dates
from burstwatch.agent.formats.table import Rows
from burstwatch.agent.scoring.inputs import FLOW_CATEGORIES, FLOW_NUMBERS, FlowRows
from burstwatch.agent.scoring.ticks import EARLIEST_EPOCH
from burstwatch.config.errors import InputError

NO_COLUMN = "none"

_ENDS = [
    *[("src", "dst"), ("source", "target"), ("from", "to"), ("sender", "receiver"), ("sender", "recipient")],
    *[("u", "v"), ("node1", "node2"), ("from_node_id", "to_node_id"), ("user", "item"), ("id.orig_h", "id.resp_h")],
]
_SOURCE = (*plain_flows.SOURCE, "src_id", "source_id", "src_node", "source_node")
_DESTINATION = (*plain_flows.DESTINATION, "dst_id", "target_id", "dst_node", "target_node")
_TIME = ("tick", *plain_flows.TIME, "unix_time", "unix_ts", "time_step", "step", "when")
_LABEL = ("label", "labels", "class", "anomaly", "is_anomaly", "anomalous", "attack", "is_attack", "outlier")
_AMOUNT = r"[-+−]?\d[\d,' ]*(\.[\d,]+)?"
_WITH_UNIT = re.compile(rf"{_AMOUNT}\s?(%|[$€£¥]|°?[^\W\d]{{1,7}}(/s)?)|-?[$€£¥]\s?{_AMOUNT}")
_TELLING_CELLS = 100

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Named:
    """The columns that the user named, each by its name or its number from 1. NO_COLUMN stops a guess."""

    src: str | None = None
    dst: str | None = None
    time: str | None = None
    label: str | None = None
    weight: str | None = None
    categorical: Sequence[str] = ()
    ignore: Sequence[str] = ()


@dataclass(frozen=True)
class Roles:
    """Columns by position. Edges have `ends`, and records have features."""

    time: int | None
    label: int | None
    weight: int | None
    ends: tuple[int, ...] = ()
    numeric: tuple[int, ...] = ()
    categorical: tuple[int, ...] = ()

    def describe(self, names: Sequence[str]) -> str:
        """For the user to check the guesses."""
        single = {**dict(zip(("source", "destination"), self.ends, strict=False))}
        others = {"time": self.time, "weight": self.weight, "label": self.label}
        single |= {role: column for role, column in others.items() if column is not None}
        parts = [f"{role} {names[column]!r}" for role, column in single.items()]
        if self.numeric or self.categorical:
            parts.insert(0, f"{len(self.numeric)} numeric and {len(self.categorical)} categorical features")
        return ", ".join(parts)


def common_roles(rows: Rows, named: Named) -> Roles:
    """The time, the label and the weight."""
    time = _column(rows, named.time, _TIME)
    if time is None and named.time is None:
        time = next((column for column in range(len(rows.names)) if _holds_dates(rows, column)), None)
    return Roles(time, _column(rows, named.label, _LABEL), _column(rows, named.weight, ()))


def edge_roles(rows: Rows, named: Named) -> Roles:
    """The columns of an edge list."""
    common = common_roles(rows, named)
    pair = next((pair for pair in _ENDS if None not in map(rows.find, pair)), ())
    src = _column(rows, named.src, (*pair[:1], *_SOURCE))
    dst = _column(rows, named.dst, (*pair[1:], *_DESTINATION))
    taken = {src, dst, common.time, common.label, common.weight, *map(rows.column, named.ignore)}
    taken.add(None if common.time is None else rows.date_of(common.time))
    free = [column for column in range(len(rows.names)) if column not in taken]
    time, open_ends = common.time, (src, dst).count(None)
    # Names that mean nothing to us may mean something else than their places suggest, unless there is no choice.
    is_telling = not rows.has_header or len(free) <= open_ends + (time is None and named.time is None)
    if len(free) < open_ends or (open_ends and not is_telling):
        listed = ", ".join(rows.names[:12]) + (", ..." if len(rows.names) > 12 else "")
        raise InputError(
            f"{rows.faults.name}: no columns for an edge's source and destination among {listed}; "
            "say --src and --dst, or score the rows as records with --detector mstream"
        )
    if time is None and named.time is None and len(free) > open_ends and (open_ends or not rows.has_header):
        time = _time_by_content(rows, free, open_ends)
        free.remove(time)
    ends = tuple(free.pop(0) if end is None else end for end in (src, dst))
    return Roles(time, common.label, common.weight, ends)


def record_roles(rows: Rows, named: Named) -> Roles:
    """The columns of a table of records: all that have no other role are features."""
    common = common_roles(rows, named)
    is_traffic = isinstance(rows, FlowRows)
    columns = list(map(rows.column, FLOW_NUMBERS + FLOW_CATEGORIES)) if is_traffic else list(range(len(rows.names)))
    chosen = [rows.column(name) for name in (*(FLOW_CATEGORIES if is_traffic else ()), *named.categorical)]
    unused = {common.time, common.label, common.weight, *map(rows.column, named.ignore)}
    unused.add(None if common.time is None else rows.date_of(common.time))
    features = [column for column in dict.fromkeys(columns + chosen) if column not in unused]
    if not features:
        raise InputError(f"{rows.faults.name}: no column is left as a feature")
    categorical = tuple(column for column in features if column in chosen or not rows.is_numeric(column))
    for column in categorical:
        if column not in chosen:
            _warn_of_units(rows, column)
    numeric = tuple(column for column in features if column not in categorical)
    return Roles(common.time, common.label, common.weight, (), numeric, categorical)


def _column(rows: Rows, given: str | None, usual: Sequence[str]) -> int | None:
    if given is None:
        return rows.find(*usual)
    return None if given == NO_COLUMN else rows.column(given)


def _warn_of_units(rows: Rows, column: int) -> None:
    """A unit cannot just be dropped, since a column may mix kB and MB."""
    cells = rows.text(column)[:_TELLING_CELLS]
    amounts = [row for row, cell in enumerate(cells) if _WITH_UNIT.fullmatch(cell[:64])]
    if 2 * len(amounts) > len(cells):
        fault = "has a unit, so the column is scored as categories; take the unit out, or say --categorical"
        log.warning(
            "%s: line %d: %s", rows.faults.name, rows.lines[amounts[0]], rows.describe(column, amounts[0], fault)
        )


def _holds_dates(rows: Rows, column: int) -> bool:
    return bool(parse_dates([str(rows.cells(column)[0]).strip()], "dmy")[1][0])


def _time_by_content(rows: Rows, free: list[int], open_ends: int) -> int:
    """The first column that rises and is no node's, else the first of epoch times after the nodes, else the next."""
    for column in free[open_ends:] + free[: min(open_ends, 1)]:
        values = rows.numbers_or_nan(column)
        rises = (values[1:] >= values[:-1]).all() and values[-1] > values[0]
        if rises and (column in free[open_ends:] or values[0] >= EARLIEST_EPOCH or (values != np.rint(values)).any()):
            return column
    epochs = (column for column in free[open_ends:] if (rows.numbers_or_nan(column) >= EARLIEST_EPOCH).all())
    return next(epochs, free[open_ends])
