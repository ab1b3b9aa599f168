"""Trains MemStream on a site's hosts: one encoder, and for each host a memory and an alarm level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from burstwatch.agent.addresses import unpack
from burstwatch.agent.behaviour.features import (
    FEATURES_VERSION,
    LOWEST_LEVEL,
    NAMES,
    RECENT_WINDOWS,
    SCHEMA,
    STEPS,
    level_of,
    rises,
    values_of,
)
from burstwatch.agent.behaviour.model import MEMORY_SIZE, HostKey, check_model, departure
from burstwatch.agent.behaviour.recording import Recording
from burstwatch.agent.outputs.terminal import duration
from burstwatch.config.detect import PRIVATE_RANGES
from burstwatch.config.errors import InputError
from burstwatch.export.encoders import Encoder
from burstwatch.export.memstream import HELD_OUT_EVERY, Recipe, Trained, export
from burstwatch.models.memstream import MemStream, Options
from burstwatch.models.operators import Tensor
from burstwatch.models.scaling import Scaling

LEAST_MINUTES, SOUND_MINUTES = 10, 1380
# The busiest hosts get a memory of their own in the file, at 3 KB each.
MAX_KNOWN_HOSTS = 1024
# Windows are held out in runs of this many, since neighbours share most of their level.
HELD_OUT_RUN = 30
# In units of the score of a rise by one step. Held-out windows set β and the alarm level within these ranges: under
# them a host that never varied would alarm at anything, and above them one odd hour would blind the model.
BETA_RANGE, ALARM_RANGE = (0.25, 0.5), (1.0, 1.5)
ALARM_MARGIN = 1.1
_ENCODER_ROWS = 2048
_STEPS_PER_UNIT = 4  # Of the encoder's inputs: rises of several steps stay clear of tanh's flat ends.


def train_on_hosts(recordings: Sequence[Recording], name: str, recipe: Recipe, *, any_site: bool = False) -> Trained:
    """With `any_site` the file names no address, and every host starts from the habits of all."""
    minutes = sum(recording.minutes for recording in recordings)
    levels = _levels_by_host(recordings)
    if not levels:
        raise InputError(f"{name}: no local host sent anything outside a flood; name your networks with --local")
    if minutes < LEAST_MINUTES:
        raise InputError(
            f"{name}: too little data: {minutes} min of traffic; training needs {LEAST_MINUTES}, and a day is best"
        )
    pooled = np.vstack(list(levels.values()))
    scaling = Scaling(np.median(pooled, axis=0), 1 / (_STEPS_PER_UNIT * STEPS))
    examples, raised = _with_rises(pooled, np.random.default_rng(recipe.seed))
    if recipe.encoder == "pca":  # Any direction that it dropped would be a kind of attack that nobody sees.
        recipe = replace(recipe, dimensions=recipe.dimensions or len(NAMES))
    encoder = recipe.train(scaling(examples), raised)
    options = Options(**{"beta": 0, "rescale_every": 0, "seed": recipe.seed, **recipe.options})
    model, step = _evened(encoder, scaling, options)
    scores = {host: _held_out_scores(model, own) for host, own in levels.items()}
    alarms = {host: float(np.clip(ALARM_MARGIN * s.max() / step, *ALARM_RANGE)) * step for host, s in scores.items()}
    held_out = np.concatenate(list(scores.values()))
    beta = float(np.clip(np.quantile(held_out, 0.99) / step, *BETA_RANGE)) * step
    options = replace(options, **{"beta": beta, "alarm": float(np.median(list(alarms.values()))), **recipe.options})
    known = [] if any_site else list(levels)[:MAX_KNOWN_HOSTS]
    local = [] if any_site else [n for each in recordings for n in each.local if n not in PRIVATE_RANGES]
    exported = export(
        model.with_memory(_cover(pooled), options),
        encoder,
        scaling(examples),
        recipe,
        facts={"hosts": {"features": FEATURES_VERSION, "local": sorted(set(map(str, local)))}},
        arrays={
            "host_addresses": np.array(known, np.uint64).reshape(-1, 2),
            "host_rows": np.array([_cover(levels[h]) for h in known], "f4").reshape(-1, MEMORY_SIZE, len(NAMES)),
            "host_alarms": np.array([recipe.options.get("alarm", alarms[host]) for host in known], np.float64),
        },
    )
    check_model(exported.file.raw, exported.file.name)
    facts = {
        "Trained on": f"{name}, {duration(60 * minutes)} of traffic",
        "Hosts": f"{len(levels):,}; {len(known):,} with a memory of their own",
        "Left out": f"{sum(each.left_out for each in recordings):,} windows of hosts, in floods or outages",
    }
    short = ("This is under a day of traffic, so expect anomalies for habits that it does not hold.",)
    usual = {str(unpack(np.array(host, np.uint64))): values_of(own.max(axis=0)) for host, own in levels.items()}
    return Trained(exported, encoder, options, facts, {"normal": held_out}, short * (minutes < SOUND_MINUTES), usual)


def _levels_by_host(recordings: Sequence[Recording]) -> dict[HostKey, Tensor]:
    """Each host's level in each window in which it was active, as the agent would find it. The busiest come first."""
    parts: dict[HostKey, list[Tensor]] = {}
    for rows in (recording.rows for recording in recordings if len(recording.rows)):
        addresses, host, counts = np.unique(rows.address, axis=0, return_inverse=True, return_counts=True)
        groups = np.split(host.ravel().argsort(kind="stable"), counts.cumsum()[:-1])
        for (high, low), own in zip(addresses.tolist(), groups, strict=True):
            # A silence longer than the recent windows is no different from one of just that length.
            gaps = np.diff(rows.window[own], prepend=-RECENT_WINDOWS).clip(max=RECENT_WINDOWS)
            places = gaps.cumsum() - 1
            series = np.zeros((places[-1] + 1, len(NAMES)), np.float32)
            series[places] = rows.values[own]
            recent = sliding_window_view(series, RECENT_WINDOWS, axis=0)[places - (RECENT_WINDOWS - 1)]
            parts.setdefault((high, low), []).append(level_of(recent.transpose(0, 2, 1)))
    return dict(sorted(((host, np.vstack(own)) for host, own in parts.items()), key=lambda each: -len(each[1])))


def _with_rises(levels: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Rows for the encoder, half of them raised at random: it would learn to ignore a feature that never varied."""
    raised = np.arange(_ENCODER_ROWS) % 2 == 1
    shape = (_ENCODER_ROWS, len(NAMES))
    steps = rng.uniform(0, _STEPS_PER_UNIT, shape) * (rng.random(shape) < 0.3) * raised[:, None]
    return levels[rng.integers(len(levels), size=_ENCODER_ROWS)] + steps * STEPS, raised


def _evened(encoder: Encoder, scaling: Scaling, options: Options) -> tuple[MemStream, float]:
    """A model in which a step in any feature scores about the same, and that score. Training leaves it to chance."""
    rows, probes = np.tile(scaling.mean, (MEMORY_SIZE, 1)), values_of(scaling.mean + np.diag(STEPS))
    gains = MemStream(encoder, rows, options, schema=SCHEMA, scaling=scaling).score(probes)
    step = float(np.median(gains))
    even = Scaling(scaling.mean, scaling.factor * step / gains.clip(step / _STEPS_PER_UNIT, None))
    return MemStream(encoder, rows, options, schema=SCHEMA, scaling=even), step


def _cover(levels: Tensor) -> Tensor:
    """A memory that leaves no level far above it. Each pick is furthest above those before, and leaves sooner."""
    memory = np.tile(LOWEST_LEVEL, (MEMORY_SIZE, 1))
    above = rises(levels, memory[0])
    for place in reversed(range(MEMORY_SIZE)):
        levels, above = levels[above > 0], above[above > 0]
        if len(levels):
            memory[place] = levels[above.argmax()]
            above = np.minimum(above, rises(levels, memory[place]))
    return memory


def _held_out_scores(model: MemStream, levels: Tensor) -> Tensor:
    """The scores of some of a host's levels, against a memory of the others."""
    run = min(HELD_OUT_RUN, max(len(levels) // HELD_OUT_EVERY, 1))
    held = (len(levels) - 1 - np.arange(len(levels))) // run % HELD_OUT_EVERY == 0
    own = model.with_memory(_cover(levels[~held]))
    return np.array([departure(own, level)[0] for level in levels[held]])
