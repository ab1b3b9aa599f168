"""`burstwatch-export memstream`: a model of a site's hosts, or of a table's rows."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from burstwatch.agent.behaviour.recording import HostRecorder, Recording, is_recording, read_arrays
from burstwatch.agent.commands.options import add_site, settings_from
from burstwatch.agent.commands.reading import add_reading, read_options
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.formats.logs import find_dialect
from burstwatch.agent.formats.pcap import is_pcap
from burstwatch.agent.formats.pcapng import is_pcapng
from burstwatch.agent.sources.chunks import input_name, read_chunks
from burstwatch.agent.sources.files import read_flows
from burstwatch.agent.sources.tables import read_table
from burstwatch.agent.watch import Watch
from burstwatch.config.errors import InputError
from burstwatch.export.commands.training import add_training, deliver, ranged, roles_from
from burstwatch.export.encoders import Method
from burstwatch.export.hosts import train_on_hosts
from burstwatch.export.memstream import MEMORY, Recipe, Trained, retrain, train_on_table
from burstwatch.export.onnx_file import check_destination
from burstwatch.export.plots import habit_plots, loss_plots, score_plot
from burstwatch.export.table import Roles, load_table
from burstwatch.models.file import ModelFile
from burstwatch.models.memory import MAX_NEIGHBOURS, Replacement
from burstwatch.models.memstream import KIND, MAX_MEMORY, MemStream

_OPTIONS = ("beta", "alarm", "neighbours", "gamma", "replacement", "rescale_every")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="recordings, captures and flow logs; or tables")
    parser.add_argument(
        "--table", action="store_true", help="read a table's columns as they are, even if they are flows"
    )
    parser.add_argument("--any-site", action="store_true", help="name no address, so that it suits a whole fleet")
    parser.add_argument(
        "--retrain", type=Path, metavar="OLD.onnx", help="train on this model's memory; INPUT is its saved state"
    )
    add_site(parser)
    add_training(parser, get_args(Method), "twice the inputs for the autoencoder, else 8")
    group = parser.add_argument_group("the memory", "None of these needs setting.")
    group.add_argument("--memory", type=ranged(int, 1, MAX_MEMORY), metavar="N", help=f"rows (default: up to {MEMORY})")
    group.add_argument("--beta", type=ranged(float, 0), metavar="SCORE", help="records up to this score are learnt")
    group.add_argument("--alarm", type=ranged(float, 0), metavar="SCORE", help="records above this score are odd")
    group.add_argument("--neighbours", type=ranged(int, 1, MAX_NEIGHBOURS), metavar="K", help="default: 3")
    group.add_argument("--gamma", type=ranged(float, 0, 1), help="each further neighbour's discount (default: 0)")
    group.add_argument("--replacement", choices=get_args(Replacement), help="default: fifo")
    group.add_argument("--rescale-every", type=ranged(int, 0), metavar="N", help="records; 1 is as published, 0 never")
    add_reading(parser)


def run(args: argparse.Namespace) -> None:
    check_destination(args.output, args.inputs)
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    recipe = Recipe(args.encoder or "autoencoder", args.memory, args.dimensions, args.epochs, args.seed, options)
    if args.retrain:
        trained = _retrained(args, recipe)
    elif _are_tables(args):
        trained = train_on_table(load_table(args.inputs, roles_from(args), read_options(args)), recipe)
    else:
        trained = _of_traffic(args, recipe)
    facts = trained.facts | {
        "Encoder": f"{trained.exported.file.facts['encoder']}, seed {recipe.seed}",
        "Levels": f"β {trained.options.beta:.3g}, alarm {trained.options.alarm:.3g}",
    }
    plots = [
        *habit_plots(trained.usual),
        score_plot(trained.scores, trained.options),
        *loss_plots(trained.encoder.losses),
    ]
    deliver(trained.exported, args.output, facts, plots, trained.warnings)


def _are_tables(args: argparse.Namespace) -> bool:
    """Flags settle it if they can, and else the first input does. A pipe, which is read once, is traffic."""
    first = args.inputs[0]
    if args.table or roles_from(args) != Roles():
        return True
    if args.format or is_recording(first) or not Path(first).is_file():
        return False
    head = next(read_chunks(first), b"")
    if is_pcap(head) or is_pcapng(head):
        return False
    try:
        next(read_flows(first, options=read_options(args)), None)
    except InputError as error:
        if find_dialect(next(read_table(first, read_options(args))).names) is None:
            return True
        raise InputError(f"{error}; or, if it is no flow log, say --table") from None
    return False


def _of_traffic(args: argparse.Namespace, recipe: Recipe) -> Trained:
    if fixed := [name for name in ("memory", "gamma", "replacement", "rescale_every") if getattr(args, name)]:
        raise InputError(f"--{fixed[0].replace('_', '-')} is for tables: the agent manages its hosts' memories itself")
    recordings = [Recording.read(path) for path in args.inputs if is_recording(path)]
    if traffic := [path for path in args.inputs if not is_recording(path)]:
        settings = settings_from(args).detect
        recorder = HostRecorder(settings)
        watch = Watch(Pipeline(settings), [recorder], agent="export", boot="export")
        for flows in read_flows(traffic, args.format, True, options=read_options(args), forwarded_once=True):
            watch.feed(flows)
        watch.finish()
        recordings.append(recorder.recording())
    name = input_name(args.inputs[0]) + f" and {len(args.inputs) - 1} more" * (len(args.inputs) > 1)
    return train_on_hosts(recordings, name, recipe, any_site=args.any_site)


def _retrained(args: argparse.Namespace, recipe: Recipe) -> Trained:
    file = ModelFile.read(args.retrain, KIND)
    if "hosts" in file.facts:
        raise InputError(f"{file.name}: a model of traffic is renewed from a new recording, without --retrain")
    if len(args.inputs) > 1 or not is_recording(args.inputs[0]):
        raise InputError(f"{args.inputs[0]}: --retrain takes one .npz file, from numpy.savez(path, **model.state())")
    model = MemStream.from_file(file)
    try:
        model.restore(read_arrays(args.inputs[0]))
    except ValueError as error:
        raise InputError(f"{args.inputs[0]}: {error}") from None
    earlier = file.facts.get("encoder")
    encoder: Any = args.encoder or (earlier if earlier in ("pca", "identity") else "autoencoder")
    return retrain(model, replace(recipe, encoder=encoder))
