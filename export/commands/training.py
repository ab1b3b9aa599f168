"""The flags and the last step that `memstream` and `mstream` share."""

import argparse
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from burstwatch.agent.console import printable
from burstwatch.export.encoders import EPOCHS
from burstwatch.export.onnx_file import Exported
from burstwatch.export.report import Plot, write_report
from burstwatch.export.table import Roles
from burstwatch.models.schema import MAX_WIDTH

log = logging.getLogger(__name__)


def ranged(kind: Callable[[str], float], least: float, most: float = math.inf) -> Callable[[str], float]:
    """A flag's type: a finite number in a range."""

    def number(text: str) -> float:
        value = kind(text)
        if not least <= value <= most or value == math.inf:
            raise argparse.ArgumentTypeError(f"must be {least} or more" + f", and at most {most}" * (most < math.inf))
        return value

    return number


def add_training(parser: argparse.ArgumentParser, encoders: Sequence[str], dimensions: str) -> None:
    """Add the output, the encoder's flags and the table's. `dimensions` says what their default is."""
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.onnx", help="the model to write")
    parser.add_argument("--encoder", choices=encoders, help="default: autoencoder; ib is the information bottleneck")
    parser.add_argument(
        "--dimensions", type=ranged(int, 1, 2 * MAX_WIDTH), metavar="N", help=f"of the codes (default: {dimensions})"
    )
    parser.add_argument("--epochs", type=ranged(int, 1), default=EPOCHS, metavar="N", help="default: %(default)s")
    parser.add_argument("--seed", type=ranged(int, 0, 2**32 - 1), default=0, metavar="N", help="default: %(default)s")
    group = parser.add_argument_group("tables", "A column is given by name or by number from 1, and several by commas.")
    group.add_argument("--label", metavar="COLUMN", help="marks the anomalies (default: a column such as `label`)")
    group.add_argument(
        "--normal", action="append", metavar="LABEL", help="a normal row's (default: 0, normal, benign…)"
    )
    for flag, about in {
        "columns": "use only these",
        "ignore": "leave out",
        "categorical": "numbers that are codes",
    }.items():
        group.add_argument(f"--{flag}", action="extend", type=_names, default=[], metavar="COLUMNS", help=about)
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row names the columns"
    )


def roles_from(args: argparse.Namespace) -> Roles:
    """What the table's flags say."""
    return Roles(args.label, args.normal, tuple(args.columns), tuple(args.ignore), tuple(args.categorical), args.header)


def deliver(
    exported: Exported, path: Path, facts: Mapping[str, str], plots: Sequence[Plot], warnings: Sequence[str] = ()
) -> None:
    """Write the model and its report, and say what was done."""
    file = exported.file
    facts = {**facts, "Against torch": exported.describe_check(), "SHA-256": file.digest}
    exported.write(path)
    report = write_report(path, f"{path.name}: a model for {file.kind}", facts, plots, warnings)
    print(f"{printable(str(path))} ({len(file.raw) / 1000:,.0f} KB)")
    for name, value in {**facts, "Report": str(report)}.items():
        print(f"  {name:<14} {printable(value)}")
    for warning in warnings:
        log.warning("%s", warning)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
