"""`burstwatch-export mstream`: a reduction of a table's numeric columns."""

import argparse

import numpy as np

from burstwatch.agent.commands.reading import add_reading, read_options
from burstwatch.export.commands.training import add_training, deliver, ranged, roles_from
from burstwatch.export.memstream import LEAST_ROWS, Recipe
from burstwatch.export.onnx_file import check_destination
from burstwatch.export.plots import code_plot, loss_plots
from burstwatch.export.reduction import DIMENSIONS, ROWS, train_reduction
from burstwatch.export.table import load_table
from burstwatch.models.reduction import Reduction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="TABLE", help="CSV or JSON lines; - is standard input")
    add_training(parser, ("autoencoder", "pca", "ib"), str(DIMENSIONS))
    parser.add_argument(
        "--rows", type=ranged(int, LEAST_ROWS), default=ROWS, metavar="N", help="to train on (default: %(default)s)"
    )
    add_reading(parser, format=False)


def run(args: argparse.Namespace) -> None:
    check_destination(args.output, args.inputs)
    table = load_table(args.inputs, roles_from(args), read_options(args))
    recipe = Recipe(args.encoder or "autoencoder", args.rows, args.dimensions, args.epochs, args.seed)
    exported, encoder = train_reduction(table, recipe)
    shown = np.random.default_rng(args.seed).permutation(len(table))[:ROWS]
    codes, ids = Reduction(exported.file).transform(np.column_stack([cells[shown] for cells in table.columns]))
    numeric = len(table.columns) - ids.shape[1]
    facts = {
        "Trained on": f"{table.name}, {min(args.rows, len(table)):,} of {len(table):,} rows",
        "Encoder": f"{recipe.encoder}, seed {recipe.seed}",
        "Columns": f"{numeric} numeric become {codes.shape[1]}, and {ids.shape[1]} categorical stay",
    }
    deliver(exported, args.output, facts, [code_plot(codes, table.anomalous[shown]), *loss_plots(encoder.losses)])
