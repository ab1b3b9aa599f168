"""Ground-truth labels, as public data sets and spreadsheets write them."""

from collections.abc import Iterable

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.table import distinct

NORMAL_LABELS = ("0", "-", "", "normal", "benign", "false", "no", "inlier", "background", "legitimate")


def anomalous(cells: list[str], normal: str | Iterable[str] | None = None) -> Column:
    """Which labels mark an anomaly: all but the `normal` ones, whatever their case or a closing full stop."""
    names = NORMAL_LABELS if normal is None else [normal] if isinstance(normal, str) else normal
    usual = {_plain(name) for name in names}
    labels, places = distinct(cells)
    found: Column = np.array([_plain(label) not in usual for label in labels], bool)[places]
    return found


def _plain(label: str) -> str:
    text = label.strip().casefold().removesuffix(".")
    try:
        return repr(float(text.replace(",", ".")) + 0.0)
    except ValueError:
        return text
