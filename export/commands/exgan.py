"""`burstwatch-export exgan`: train a generator of a site's extreme traffic, or of any grids."""

import argparse
import logging
import time
from functools import partial
from pathlib import Path
from typing import get_args

import torch
from tqdm import tqdm

from burstwatch.agent.commands.options import add_site, settings_from
from burstwatch.agent.commands.reading import add_reading, read_options
from burstwatch.agent.drill.profile import PERIODS, stored_profile
from burstwatch.agent.drill.windows import MAX_WINDOW_SECONDS, WINDOW_SECONDS
from burstwatch.agent.sources.files import read_flows
from burstwatch.config.errors import InputError
from burstwatch.export.exgan.checkpoint import Checkpoint
from burstwatch.export.exgan.examples import Examples, read_examples
from burstwatch.export.exgan.model import MOST_ERROR, export_generator, extremeness_error, tail_levels, variety
from burstwatch.export.exgan.plots import samples_plot, tail_plot
from burstwatch.export.exgan.training import MAX_WIDTH, Plan, Training, default_steps
from burstwatch.export.onnx_file import Exported, check_destination
from burstwatch.export.report import write_report
from burstwatch.models.exgan import ExGan, Measure, extremeness

# Windows in the tail: the fewest that two parameters can be fitted to, and the fewest for a fit to rely on.
FEWEST_IN_TAIL, SOUND_TAIL = 10, 100
# Samples with less than this share of the real ones' variety are a collapse.
LEAST_VARIETY = 0.5

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="captures, flow logs, recordings, or .npy stacks of grids")
    add("-o", "--output", type=Path, required=True, metavar="MODEL.onnx", help="where to write the model")
    add("--measure", choices=get_args(Measure), default=Plan.measure, help="what makes a window extreme (total)")
    add("--window", type=int, metavar="SECONDS", help=f"a window's length ({WINDOW_SECONDS}, or the recording's)")
    add_site(parser)
    add = parser.add_argument_group("training", "The same command resumes a run that was interrupted.").add_argument
    add("--steps", type=int, metavar="N", help=f"training steps in all ({Plan.steps:,}; fewer for large grids)")
    add("--width", type=int, default=Plan.width, metavar="N", help="units in a hidden layer (%(default)s)")
    add("--shift", type=float, default=Plan.shift, metavar="C", help="the share that each shift keeps (%(default)s)")
    add("--shifts", type=int, default=Plan.shifts, metavar="K", help="how many shifts (%(default)s)")
    add("--seed", type=int, default=Plan.seed, metavar="N", help="decides the training's chances (%(default)s)")
    add_reading(parser)


def run(args: argparse.Namespace) -> None:
    """Train, and write the model and its report."""
    _check_flags(args)
    check_destination(args.output, args.inputs)
    read = partial(read_flows, format=args.format, progress=True, options=read_options(args), forwarded_once=True)
    examples = read_examples(args.inputs, args.window, settings_from(args).detect, read)
    count, height, width = examples.grids.shape
    plan = Plan(
        args.measure, args.shift, args.shifts, args.steps or default_steps(height * width), args.width, args.seed
    )
    try:
        warnings = _count_warnings(examples, plan)
        training = Training(examples.grids, plan)
    except ValueError as error:
        raise InputError(f"{args.inputs[0]}{' and the other inputs' * (len(args.inputs) > 1)}: {error}") from None
    warnings += training.fit.warnings()
    for warning in warnings:
        log.warning("%s", warning)

    checkpoint = Checkpoint(args.output, examples.grids, training)
    _train(training, checkpoint)
    stored = stored_profile(examples.seconds, examples.mix)
    exported = export_generator(training.gan.generator, training.fit.tail, count, *stored)
    exported.write(args.output)
    checkpoint.remove()
    _report(args.output, exported, examples, training, warnings)


def _check_flags(args: argparse.Namespace) -> None:
    ranges = {
        "window": (1, MAX_WINDOW_SECONDS),
        "steps": (1, 10**8),
        "width": (1, MAX_WIDTH),
        "shift": (0.1, 0.99),
        "shifts": (1, 100),
        "seed": (0, 2**32 - 1),
    }
    for name, (least, most) in ranges.items():
        value = getattr(args, name)
        if value is not None and not least <= value <= most:
            raise InputError(f"--{name} must be from {least} to {most:,}, not {value}")


def _count_warnings(examples: Examples, plan: Plan) -> list[str]:
    """Raises ValueError for a number of windows that nothing can be learnt from."""
    count = len(examples.grids)
    fewest, sound = (int(in_tail / plan.share) + 1 for in_tail in (FEWEST_IN_TAIL, SOUND_TAIL))
    found = f"too few windows: {count:,}"
    if examples.left_out:
        found += f" ({examples.left_out:,} more held a flood)"
    if count < fewest:
        remedy = "; record for longer, or give a shorter --window" if examples.mix else ""
        raise ValueError(f"{found}, and a tail needs at least {fewest:,}{remedy}")
    return [f"{found}, and a sound tail needs {sound:,}, so take the rare levels as rough"] * (count < sound)


def _train(training: Training, checkpoint: Checkpoint) -> None:
    # The networks are too small to gain from threads, which would only spin on a busy machine.
    torch.set_num_threads(1)
    checkpoint.resume()
    started, first, told = time.monotonic(), training.done, ""
    try:
        with tqdm(total=training.total, initial=first, unit="step", disable=None, leave=False) as bar:
            for stage in training.run():
                checkpoint.save()
                bar.set_description(stage, refresh=False)
                bar.update(training.done - bar.n)
                if bar.disable and stage != told:
                    left = (time.monotonic() - started) * (training.total - training.done) / (training.done - first)
                    log.info(
                        "%s: step %d of %d, %s left", stage, training.done, training.total, bar.format_interval(left)
                    )
                told = stage
    except KeyboardInterrupt:
        if checkpoint.path.exists():
            log.info("interrupted: the same command goes on from %s", checkpoint.path)
        raise


def _report(path: Path, exported: Exported, examples: Examples, training: Training, warnings: list[str]) -> None:
    model, grids, fit = ExGan(exported.file), examples.grids, training.fit
    levels = tail_levels(model)
    error = extremeness_error(model, levels)
    real, made = (
        variety(grids[extremeness(grids, model.measure) > fit.tail.threshold]),
        variety(model.sample_at(levels)),
    )
    flaws = [f"samples miss their level by {error:.0%} on average: train with more --steps"] * (error > MOST_ERROR)
    flaws += ["the samples are much alike: train with more --steps"] * (made < LEAST_VARIETY * real)
    for flaw in flaws:
        log.warning("%s", flaw)
    facts = {
        "Windows": f"{len(grids):,} of {model.shape[0]} × {model.shape[1]}"
        + (f", {examples.seconds} s each" if examples.seconds else "")
        + (f"; {examples.left_out:,} more held a flood and were left out" if examples.left_out else ""),
        "Tail": f"the {len(fit.levels):,} with a {model.measure} from {fit.tail.threshold:,.6g} up; "
        f"scale {fit.tail.scale:.4g}, shape {fit.tail.shape:.2f}, goodness of fit p = {fit.p_value:.3f}",
        **(_periods(model, examples.seconds) if examples.seconds else {}),
        "Error of level": f"{error:.1%} on average (MAPE)",
        "Variety": f"two samples differ in {made:.0%} of their content, and two real ones in {real:.0%}",
        "Against torch": exported.describe_check(),
    }
    plots = [samples_plot(model, grids), tail_plot(fit, len(grids))]
    report = write_report(path, f"ExGAN: {path.name}", facts, plots, warnings + flaws)
    for name, fact in {**facts, "Model": path, "Report": report}.items():
        print(f"{name + ':':16}{fact}")


def _periods(model: ExGan, seconds: int) -> dict[str, str]:
    taus = {name.capitalize(): seconds / period for name, period in PERIODS.items()}
    return {
        name: f"a {model.measure} of {model.level(tau):,.0f}{' (extrapolated)' * (tau * model.windows < 1)}"
        for name, tau in taus.items()
        if tau <= model.max_tau
    }
