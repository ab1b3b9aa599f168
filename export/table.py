"""A user's table as training data: which columns count, of what kind they are, and which rows are normal."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.agent.formats.labels import anomalous
from burstwatch.agent.formats.options import BY_CONTENT, ReadOptions
from burstwatch.agent.formats.table import Rows, distinct
from burstwatch.agent.sources.tables import read_table
from burstwatch.config.errors import InputError
from burstwatch.models.operators import Tensor
from burstwatch.models.schema import MAX_WIDTH, Feature, Schema, category

# Reading stops here, with a warning: 200 MB, and far more than any training uses.
MAX_CELLS = 25_000_000
# A column's commonest values get an input each, and the rest share none.
MAX_CATEGORIES = 100
# In fewer rows, a column may rise or differ throughout by chance.
_TELLING_ROWS = 30
_LABEL_NAMES = ("label", "class", "is_anomaly", "anomaly", "outlier")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Roles:
    """What the user has said of the columns, each by name or by number from 1."""

    label: str | None = None
    normal: Sequence[str] | None = None  # The labels of normal rows.
    columns: Sequence[str] = ()  # Use these alone.
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    header: bool | None = None


@dataclass(frozen=True)
class Table:
    """The cells of each of the schema's features. `anomalous` is all false where there are no labels."""

    name: str
    schema: Schema
    columns: list[Tensor]
    anomalous: Tensor

    def __len__(self) -> int:
        return len(self.anomalous)

    def inputs(self, rows: Tensor) -> Tensor:
        """Some rows as the model's inputs, before scaling."""
        return self.schema.inputs([column[rows] for column in self.columns])


class _Column:
    """One column's cells. It is numeric or not by the first block in which it has any."""

    def __init__(self, name: str, position: int, numeric: bool | None) -> None:
        self.name, self.position, self.numeric = name, position, numeric
        self._blocks: list[Tensor] = []

    def read(self, rows: Rows, at: int | None) -> None:
        if at is not None and self.numeric is None and len(rows.filled(at, np.arange(len(rows)))):
            self.numeric = rows.is_numeric(at)
        if at is None or self.numeric is None:
            self._blocks.append(np.full(len(rows), np.nan))
        elif self.numeric:
            values = rows.numbers_or_nan(at)
            if len(wrong := rows.filled(at, np.flatnonzero(np.isnan(values)))):
                raise rows.error(at, wrong[0], "is no number, as the others are; correct it, or say --categorical")
            self._blocks.append(values)
        else:
            names, places = distinct(rows.text(at))
            self._blocks.append(np.array([category(name) for name in names], object)[places])

    def cells(self) -> Tensor:
        if self.numeric is not False:
            return np.concatenate(self._blocks)
        return np.concatenate([b if b.dtype == object else np.full(len(b), "", object) for b in self._blocks])


def load_table(paths: Sequence[str], roles: Roles, options: ReadOptions = BY_CONTENT) -> Table:
    """Read files that have the same columns, in any order, as one table."""
    first: Rows | None = None
    labels: list[Tensor] = []
    cells = 0
    for rows in (rows for path in paths for rows in read_table(path, options, header=roles.header, progress=True)):
        if first is None:
            first = rows
            label, columns = _choose(rows, roles)
        # JSON lines may leave out a column in places, but another file must have them all.
        find = rows.column if rows.faults is not first.faults else _finder(rows)
        for column in columns:
            column.read(rows, find(column.name))
        labels.append(anomalous(rows.text(rows.column(label)), roles.normal) if label else np.zeros(len(rows), bool))
        cells += len(rows) * len(columns)
        if cells >= MAX_CELLS:
            log.warning("%s: only the first %d rows are used, which is plenty", rows.faults.name, sum(map(len, labels)))
            break
    assert first is not None
    name, odd = first.faults.name, np.concatenate(labels)
    if odd.all():
        raise InputError(f"{name}: no row is normal by its column {label!r}; name the normal label with --normal")
    if label:
        log.info("%s: by the column %r, %d rows are normal and %d are not", name, label, (~odd).sum(), odd.sum())
    features, kept = _features(name, columns, ~odd, chosen=bool(roles.columns))
    return Table(name, Schema(tuple(features), len(first.names), first.has_header), kept, odd)


def _finder(rows: Rows) -> Callable[[str], int | None]:
    return lambda name: rows.names.index(name) if name in rows.names else None


def _choose(rows: Rows, roles: Roles) -> tuple[str | None, list[_Column]]:
    """The label's column, and those to be read as features."""
    label = rows.find(*_LABEL_NAMES) if roles.label is None else rows.column(roles.label)
    wanted, ignored, categorical = (
        set(map(rows.column, each)) for each in (roles.columns, roles.ignore, roles.categorical)
    )
    if roles.label is None and label in wanted | ignored | categorical:
        label = None
    if roles.normal and label is None:
        raise InputError(f"{rows.faults.name}: --normal needs a column of labels; name it with --label")
    positions = [at for at in sorted(wanted or range(len(rows.names))) if at not in ignored and at != label]
    names = [rows.names[at] for at in positions]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{rows.faults.name}: two columns are called {twice[0]!r}; rename one, or --ignore its number")
    columns = [_Column(rows.names[at], at, False if at in categorical else None) for at in positions]
    return None if label is None else rows.names[label], columns


def _features(name: str, columns: list[_Column], normal: Tensor, *, chosen: bool) -> tuple[list[Feature], list[Tensor]]:
    kept: dict[_Column, Tensor] = {}
    for column in columns:
        cells = column.cells()
        if column.numeric is None:
            log.warning("%s: the column %r is empty, and is left out", name, column.name)
        elif not chosen and len(columns) > 1 and _names_rows(cells):
            log.warning("%s: the column %r looks like a time or an id, and is left out (--columns overrides this)",
                        name, column.name)  # fmt: skip
        else:
            kept[column] = cells
    if not kept:
        raise InputError(f"{name}: no column is left to train on")
    if len(kept) > MAX_WIDTH:
        raise InputError(f"{name}: {len(kept)} columns, and the limit is {MAX_WIDTH}; choose some with --columns")
    counts = {column: Counter(cells.tolist()) for column, cells in kept.items() if not column.numeric}
    room = MAX_WIDTH - len(kept) + len(counts)
    most = next(n for n in range(MAX_CATEGORIES, 0, -1) if sum(min(n, len(c)) for c in counts.values()) <= room)
    features = []
    for column, cells in kept.items():
        if column.numeric:
            known = cells[normal & np.isfinite(cells)]
            features.append(Feature(column.name, column.position, fill=float(np.median(known)) if len(known) else 0))
        else:
            commonest = sorted(value for value, _ in counts[column].most_common(most))
            features.append(Feature(column.name, column.position, tuple(commonest)))
    return features, list(kept.values())


def _names_rows(cells: Tensor) -> bool:
    """Whether a column tells rows apart, as times and ids do. Every later record would be new in it."""
    if len(cells) < _TELLING_ROWS or 2 * len(set(cells.tolist())) <= len(cells):
        return False
    return cells.dtype == object or bool((cells[1:] >= cells[:-1]).all())
