"""`burstwatch score`: one detector on a file's edges or records, a score a line."""

import argparse
import contextlib
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from burstwatch.agent.commands.reading import add_reading, read_options
from burstwatch.agent.formats.labels import anomalous
from burstwatch.agent.formats.table import Rows
from burstwatch.agent.scoring.auc import Auc
from burstwatch.agent.scoring.detectors import DETECTORS, FEEDBACK_SHARES, OF_WINDOWS, make_scorer
from burstwatch.agent.scoring.inputs import TABLE, Input
from burstwatch.agent.scoring.roles import Named, Roles
from burstwatch.agent.scoring.scorers import Block, Scored
from burstwatch.agent.scoring.ticks import RANK, Ticks
from burstwatch.config.errors import InputError

_LINES_AT_ONCE = 1 << 14

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, count = parser.add_argument, _number(int, 1, 10**12)
    add("file", metavar="FILE", help="an edge list, a table of records, a capture or a flow log; - is standard input")
    add("--detector", required=True, type=str.lower, choices=DETECTORS, metavar="NAME", help=", ".join(DETECTORS))
    add("--model", type=Path, metavar="FILE", help="from burstwatch-export: memstream's model, or mstream's reduction")
    add("--json", action="store_true", help="write JSON lines, with each row's number")
    add("--seed", type=_number(int, 0, 2**63), metavar="N", help="picks the hash functions (default: 0)")
    add("--set", action="append", default=[], type=_parameter, metavar="NAME=VALUE", help="such as decay=0.7")

    add = parser.add_argument_group("columns", "By name, or by number from 1. `none` stops a guess.").add_argument
    add("--names", type=_names, metavar="NAMES", help="name them all, as in src,dst,time,label")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    add("--src", metavar="COLUMN", help="an edge's source")
    add("--dst", metavar="COLUMN", help="an edge's destination")
    add("--time", metavar="COLUMN", help="dates or numbers")
    add("--weight", metavar="COLUMN", help="how many edges or records a row stands for")
    add("--label", metavar="COLUMN", help="the truth, for the AUC")
    add("--normal", action="append", metavar="LABEL", help="the label of normal rows (default: 0, -, normal, ...)")
    add("--categorical", action="extend", default=[], type=_names, metavar="COLUMNS", help="numbers that are codes")
    add("--ignore", action="extend", default=[], type=_names, metavar="COLUMNS", help="columns that are no features")

    group = parser.add_argument_group("time and feedback")
    add = group.add_mutually_exclusive_group().add_argument
    add("--tick", type=_tick, metavar="SECONDS", help=f"a tick's length, or `{RANK}` for one tick to each new time")
    add("--tick-rows", type=count, metavar="N", help="a tick every N rows (default without times: 1000)")
    add = group.add_argument
    add("--window", type=count, default=30, metavar="TICKS", help=f"a graph of {', '.join(OF_WINDOWS)} (default: 30)")
    add("--window-anomalies", type=count, default=50, metavar="N", help="make a window anomalous (default: 50)")
    add("--per-window", action="store_true", help="write a window's score once, not once for each of its rows")
    add("--feedback", type=_number(float, 0, 1), metavar="SHARE", help="of labels told to sess, sess-3d or spotlight")
    add_reading(parser, more_formats=[TABLE])


def run(args: argparse.Namespace) -> None:
    if args.feedback and args.detector not in FEEDBACK_SHARES:
        raise InputError(f"{args.detector} takes no --feedback: only {', '.join(FEEDBACK_SHARES)} do")
    if args.per_window and args.detector not in OF_WINDOWS:
        raise InputError(f"{args.detector} has no windows: only {', '.join(OF_WINDOWS)} do")
    parameters = dict(args.set) | ({} if args.seed is None else {"seed": args.seed})
    scorer = make_scorer(args.detector, args.model, parameters, args.window, args.window_anomalies)
    progress = not sys.stdout.isatty()  # On one terminal, the bar and the scores would overwrite each other.
    source = Input(args.file, read_options(args), args.format, args.header, args.names, scorer.wanted, progress)
    tables = source.blocks()
    first = next(tables)
    named = Named(args.src, args.dst, args.time, args.label, args.weight, args.categorical, args.ignore)
    roles = scorer.find_roles(first, named)
    share = _feedback_share(args, roles)
    ticks, auc, rows = Ticks(roles.time, args.tick, args.tick_rows), Auc(), 0
    for scored in scorer.score(_blocks(chain([first], tables), roles, ticks, share, args)):
        sys.stdout.writelines(_lines(scored, rows, args))
        sys.stdout.flush()
        rows += len(scored.scores) * scored.rows
        if roles.label is not None:
            auc.add(scored.scores, scored.anomalous)
    span = "" if args.detector == "memstream" else f" in {ticks.describe()}"
    log.info(
        "%s", "; ".join(filter(None, [f"scored {rows:,} row{'s' * (rows > 1)}{span}", roles.describe(first.names)]))
    )
    if roles.label is not None:
        _report(auc, share, args)


def _feedback_share(args: argparse.Namespace, roles: Roles) -> float:
    if roles.label is None and args.feedback:
        raise InputError("--feedback needs labels: name their column with --label")
    usual = 0.0 if roles.label is None else FEEDBACK_SHARES.get(args.detector, 0.0)
    return usual if args.feedback is None else float(args.feedback)


def _blocks(
    tables: Iterable[Rows], roles: Roles, ticks: Ticks, share: float, args: argparse.Namespace
) -> Iterator[Block]:
    rng = np.random.default_rng(args.seed or 0)
    for rows in tables:
        nothing = np.zeros(len(rows), bool)
        labels = nothing if roles.label is None else anomalous(rows.text(roles.label), args.normal)
        yield Block(rows, roles, ticks.of(rows), labels, rng.random(len(rows)) < share if share else nothing)


def _lines(scored: Scored, done: int, args: argparse.Namespace) -> Iterator[str]:
    """The text of some scores, which come after `done` rows."""
    if args.per_window:
        score = f"{scored.scores[0]:.9g}"
        yield f'{{"row": {done + 1}, "rows": {scored.rows}, "score": {score}}}\n' if args.json else score + "\n"
        return
    scores = np.broadcast_to(scored.scores, len(scored.scores) * scored.rows)
    for start in range(0, len(scores), _LINES_AT_ONCE):
        part = scores[start : start + _LINES_AT_ONCE].tolist()
        if args.json:
            yield "".join(
                f'{{"row": {row}, "score": {score:.9g}}}\n' for row, score in enumerate(part, done + start + 1)
            )
        else:
            yield "%.9g\n" * len(part) % tuple(part)


def _report(auc: Auc, share: float, args: argparse.Namespace) -> None:
    items = "windows" if args.detector in OF_WINDOWS else "rows"
    counts = f"{auc.anomalies:,} of {auc.items:,} {items} are anomalous"
    if (value := auc.value()) is None:
        flags = "--normal, --window and --window-anomalies" if items == "windows" else "--label and --normal"
        log.warning("there is no AUC, since %s; check %s", counts, flags)
    else:
        log.info("AUC %.4f; %s%s", value, counts, f"; {100 * share:g}% of the labels were fed back" if share else "")


def _number(kind: Callable[[str], float], least: float, most: float) -> Callable[[str], Any]:
    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if least <= (value := kind(text)) <= most:
                return value
        raise argparse.ArgumentTypeError(f"{text!r} is no {'whole ' * (kind is int)}number from {least:g} to {most:g}")

    return parse


def _tick(text: str) -> Any:
    return RANK if text == RANK else _number(float, 1e-9, 1e12)(text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _parameter(text: str) -> tuple[str, Any]:
    name, is_split, value = text.partition("=")
    if not is_split:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    for kind in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            if not math.isnan(kind(value)):
                return name.replace("-", "_"), kind(value)
    return name.replace("-", "_"), value
