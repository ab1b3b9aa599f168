"""The detectors by their names on the command line."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from burstwatch import sketches
from burstwatch.agent.formats.table import Rows
from burstwatch.agent.scoring.roles import Named, Roles, common_roles, edge_roles, record_roles
from burstwatch.agent.scoring.scorers import Block, Scored, score_edges, score_records, score_windows
from burstwatch.config.errors import InputError

OF_EDGES = {
    "midas": "Midas", "midas-r": "MidasR", "midas-f": "MidasF",
    "anoedge-g": "AnoEdgeG", "anoedge-l": "AnoEdgeL", "sess": "Sess", "sess-3d": "Sess3D",
}  # fmt: skip
OF_WINDOWS = {"anograph": "AnoGraph", "anograph-k": "AnoGraphK", "spotlight": "SpotLight"}
DETECTORS = (*OF_EDGES, *OF_WINDOWS, "mstream", "memstream")
# The detectors that learn from labels, and the share of them that each is told by default, as in the thesis.
FEEDBACK_SHARES = {"sess": 0.0001, "sess-3d": 0.0001, "spotlight": 0.0}


@dataclass(frozen=True)
class Scorer:
    """A detector, ready for a file."""

    find_roles: Callable[[Rows, Named], Roles]
    score: Callable[[Iterable[Block]], Iterator[Scored]]
    wanted: Sequence[str] = ()  # The columns that its model was trained on.


def make_scorer(name: str, model: Path | None, parameters: Mapping[str, Any], window: int, least: int) -> Scorer:
    """`parameters` go to the detector's class. A window has `window` ticks, and is anomalous with `least` anomalies."""
    if name == "memstream":
        return _memstream(model, parameters)
    kind = getattr(sketches, {**OF_EDGES, **OF_WINDOWS, "mstream": "MStream"}[name])
    detector = _build(kind, kind, parameters)
    if name == "mstream":
        return _reduced(detector, model) if model else Scorer(record_roles, partial(score_records, detector))
    if model:
        raise InputError(f"{name} takes no --model: only memstream and mstream do")
    if name in OF_WINDOWS:
        return Scorer(edge_roles, partial(score_windows, detector, ticks=window, least_anomalies=least))
    return Scorer(edge_roles, partial(score_edges, detector))


def _memstream(path: Path | None, parameters: Mapping[str, Any]) -> Scorer:
    from burstwatch.agent.scoring.trained import score_memstream  # The sketches need none of the model code.
    from burstwatch.models.memstream import MemStream, Options

    if path is None:
        raise InputError("memstream needs --model; train one with `burstwatch-export memstream FILE -o MODEL.onnx`")
    model = _build(partial(MemStream.load, path), Options, parameters)
    return Scorer(_label_only, partial(score_memstream, model), model.schema.names)


def _label_only(rows: Rows, named: Named) -> Roles:
    return Roles(None, common_roles(rows, named).label, None)


def _reduced(detector: Any, path: Path) -> Scorer:
    from burstwatch.agent.scoring.trained import score_reduced
    from burstwatch.models.reduction import Reduction

    reduction = Reduction.load(path)
    return Scorer(common_roles, partial(score_reduced, detector, reduction), reduction.schema.names)


def _build(make: Callable[..., Any], signature: type, parameters: Mapping[str, Any]) -> Any:
    known = inspect.signature(signature).parameters
    if unknown := [name for name in parameters if name not in known]:
        raise InputError(f"--set: this detector has no {unknown[0]!r}, only {', '.join(known)}")
    try:
        return make(**parameters)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"--set: {error}") from None
