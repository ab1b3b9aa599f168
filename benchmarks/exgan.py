"""ExGAN on benign DARPA windows, beside a DCGAN with rejection sampling and beside scaled-up real windows.

The most extreme 5% of the windows are held out: no network trains on them. This trains, for about three minutes of CPU.
"""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from benchmarks.datasets import load_darpa
from benchmarks.dcgan import dcgan
from benchmarks.measure import cpu_seconds, parser_with_data, print_table
from benchmarks.realism import Scale, fid_against, reconstruction_loss
from burstwatch.agent.addresses import from_ipv4
from burstwatch.agent.columns import Column
from burstwatch.agent.drill.mix import BUCKETS, bucket_of
from burstwatch.export.exgan.gan import BATCH, settling
from burstwatch.export.exgan.model import MOST_ERROR, export_generator, extremeness_error, tail_levels, variety
from burstwatch.export.exgan.networks import NOISE, Generator
from burstwatch.export.exgan.tail import fit_tail
from burstwatch.export.exgan.training import Plan, Training
from burstwatch.models.exgan import ExGan, extremeness

WINDOW_TICKS, HELD_OUT = 10, 0.05
TAUS, TIMED_SAMPLES = (0.05, 0.01, 0.001, 0.0001), 100
TOLERANCE = 0.1  # Rejection sampling takes a window this near to the level.
PATIENCE, DRAWN = 5.0, 512  # The CPU seconds after which it gives up, and the windows that it draws at a time.
FLAT = 1.5  # The slowest time over the fastest that still counts as flat, given a timer's noise.
AUTOENCODERS = 3
EXGAN, DCGAN, DENSE, SCALED = "ExGAN", "DCGAN, rejection", "ExGAN's first stage, rejection", "real windows, scaled up"


@dataclass(frozen=True)
class Method:
    """`sample` gives a window for each level. `loss` gives the reconstruction loss of some real ones."""

    sample: Callable[[Tensor], Tensor]
    loss: Callable[[Tensor, Scale], float]


def benign_windows(data: Path) -> Column:
    darpa = load_darpa(data)
    row, column = (bucket_of(from_ipv4(ids[~darpa.label])) for ids in (darpa.src, darpa.dst))
    window = darpa.tick // WINDOW_TICKS
    cells = (window[~darpa.label] * BUCKETS + row) * BUCKETS + column
    return np.bincount(cells, minlength=(window.max() + 1) * BUCKETS**2).reshape(-1, BUCKETS, BUCKETS).astype("f4")


def unconditional(generator: Generator, noise: Tensor) -> Tensor:
    return generator.heights(noise, torch.ones(len(noise), 1)) * generator.units.unit


def reject(generator: Generator, levels: Tensor) -> tuple[Tensor, int]:
    """A window for each level, and how many were found in time. The most extreme rejects stand in for the rest."""
    found, spare = torch.zeros(len(levels), BUCKETS**2), torch.zeros(len(levels), BUCKETS**2)
    missing, deadline = levels.argsort(descending=True).tolist(), time.process_time() + PATIENCE
    while missing and time.process_time() < deadline:
        drawn = unconditional(generator, torch.randn(DRAWN, NOISE))
        totals = drawn.sum(1)
        fits = (totals[:, None] / levels - 1).abs() <= TOLERANCE
        for number in fits[:, missing].any(1).nonzero()[:, 0].tolist():
            if served := fits[number, missing].nonzero()[:1, 0].tolist():
                found[missing.pop(served[0])], totals[number] = drawn[number], 0
        spare = torch.cat([spare, drawn[totals > spare[-1].sum()]])
        spare = spare[spare.sum(1).topk(len(levels)).indices]
    found[missing] = spare[: len(missing)]
    return found, len(levels) - len(missing)


def by_rejection(generator: Generator) -> Method:
    loss = partial(reconstruction_loss, partial(unconditional, generator))
    return Method(lambda levels: reject(generator, levels)[0], loss)


def by_condition(model: ExGan, generator: Generator) -> Method:
    def loss(real: Tensor, scale: Scale) -> float:
        return reconstruction_loss(lambda noise: generator(noise, real.sum(1, keepdim=True)).flatten(1), real, scale)

    return Method(lambda levels: torch.from_numpy(model.sample_at(levels.numpy())).flatten(1), loss)


def by_scaling(tail: Tensor) -> Method:
    """The training windows of the tail, multiplied to the level. The best of them is a window's reconstruction."""
    patterns = tail / tail.sum(1, keepdim=True)

    def loss(real: Tensor, scale: Scale) -> float:
        return float(np.mean([(scale(patterns * row.sum()) - scale(row)).square().sum(1).min() for row in real]))

    return Method(lambda levels: patterns[torch.randperm(len(patterns))[: len(levels)]] * levels[:, None], loss)


def train(grids: Column, plan: Plan, dcgan_steps: int) -> dict[str, Generator]:
    started, training, generators = time.process_time(), Training(grids, plan), {}
    for _ in training.run():
        if training.done == plan.stages()[0]:
            generators[DENSE] = copy.deepcopy(training.gan.generator)
    between, baseline, rows = time.process_time(), dcgan(training.units), training.units.heights(grids)
    for number in range(dcgan_steps):
        baseline.step(number, rows[torch.randint(len(rows), (BATCH,))], settling(dcgan_steps - number, dcgan_steps))
    spent = [(EXGAN, training.total, between - started), (DCGAN, dcgan_steps, time.process_time() - between)]
    print_table(["trained", "steps", "CPU seconds"], [(name, steps, round(seconds)) for name, steps, seconds in spent])
    generators |= {EXGAN: training.gan.generator, DCGAN: baseline.generator}
    return {name: generator.eval().requires_grad_(False) for name, generator in generators.items()}


def show_accuracy(model: ExGan, held_out: Tensor) -> None:
    asked = {"the fitted tail": tail_levels(model), "the held-out windows": held_out.sum(1).numpy()}
    asked |= {f"τ = {tau}": np.full(512, model.level(tau)) for tau in TAUS}
    errors = {name: extremeness_error(model, levels) for name, levels in asked.items()}
    rows = [(name, f"{error:.2%}", f"{MOST_ERROR:.0%}", verdict(error <= MOST_ERROR)) for name, error in errors.items()]
    print_table(["levels of", "MAPE", "target", "verdict"], rows)


def show_realism(methods: dict[str, Method], held_out: Tensor, known: Tensor) -> None:
    made = {name: method.sample(held_out.sum(1)) for name, method in methods.items()}
    top = known.max()
    # Squared counts would measure nothing but the first window, which is nine times the second.
    views: list[tuple[str, slice, Scale]] = [
        ("counts, but for the top window", slice(1, None), lambda rows: rows / top),
        ("log counts, all windows", slice(None), lambda rows: rows.log1p() / top.log1p()),
    ]
    for title, part, scale in views:
        judges = [fid_against(held_out[part], scale, seed) for seed in range(AUTOENCODERS)]
        fid = {name: np.mean([judge(rows[part]) for judge in judges]) for name, rows in made.items()}
        loss = {name: method.loss(held_out[part], scale) for name, method in methods.items()}
        rows = []
        for name in methods:
            outcome = [verdict(figure[EXGAN] < figure[name], "wins", "loses") for figure in (fid, loss)]
            rows.append((name, f"{fid[name]:.4g}", f"{loss[name]:.4g}", "" if name == EXGAN else ", ".join(outcome)))
        print_table([title, "FID", "reconstruction loss", "ExGAN (must beat the DCGAN)"], rows)

    patterns, lines = known / known.sum(1, keepdim=True).clamp(min=1), []
    for name, windows in {"held-out windows": held_out, **made}.items():
        nearest = torch.cdist(windows / windows.sum(1, keepdim=True), patterns, p=1).min(1).values.mean() / 2
        lines.append((name, f"{variety(windows.numpy()):.2f}", f"{nearest:.2f}"))
    print_table(["share of a window that differs", "from another", "from the nearest training window"], lines)


def show_speed(model: ExGan, generators: dict[str, Generator]) -> None:
    # Rounds over all levels, so that a busy moment of the machine does not fall on one of them.
    rounds = [[cpu_seconds(partial(model.sample, TIMED_SAMPLES, tau)) for tau in TAUS] for _ in range(10)]
    times = np.min(rounds, axis=0)
    rows = [[EXGAN, *(f"{1000 * each:.1f} ms" for each in times), verdict(times.max() < FLAT * times.min(), "flat")]]
    for name in (DCGAN, DENSE):
        cells, costs = [], []
        for tau in TAUS:
            started = time.process_time()
            _, found = reject(generators[name], torch.full((TIMED_SAMPLES,), model.level(tau)))
            spent = time.process_time() - started
            cells.append(f"{1000 * spent:,.0f} ms" if found == TIMED_SAMPLES else f"{found} found in {spent:.0f} s")
            costs.append(spent / max(found, 1))
        rows.append([name, *cells, verdict(costs[-1] > FLAT * costs[0], "grows", "flat")])
    print_table([f"{TIMED_SAMPLES} samples", *(f"τ = {tau}" for tau in TAUS), "verdict"], rows)


def verdict(good: bool | np.bool_, passed: str = "met", failed: str = "MISSED") -> str:
    return passed if good else failed


def main() -> None:
    parser = parser_with_data(__doc__)
    parser.add_argument("--steps", type=int, default=6000, help="ExGAN's training steps")
    parser.add_argument("--dcgan-steps", type=int, default=2000, help="the DCGAN's, which take at least as long")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_num_threads(1)

    grids, plan = benign_windows(args.data), Plan(steps=args.steps, seed=args.seed)
    levels = extremeness(grids, "total")
    held_out, known = np.split(grids[np.argsort(-levels, kind="stable")], [round(HELD_OUT * len(grids))])
    print(f"{len(known):,} windows up to {known[0].sum():,.0f} train; {len(held_out)} above that are held out.\n")
    generators = train(known, plan, args.dcgan_steps)
    # The hold-out cuts the training windows' tail off, so τ takes its levels from the totals of all windows.
    model = ExGan(export_generator(generators[EXGAN], fit_tail(levels, plan.share).tail, len(grids)).file)
    real, seen = (torch.from_numpy(stack).flatten(1) for stack in (held_out, known))
    methods = {
        EXGAN: by_condition(model, generators[EXGAN]),
        DCGAN: by_rejection(generators[DCGAN]),
        DENSE: by_rejection(generators[DENSE]),
        SCALED: by_scaling(seen[: int(plan.share * len(seen))]),
    }
    show_accuracy(model, real)
    show_realism(methods, real, seen)
    show_speed(model, generators)


if __name__ == "__main__":
    main()
