"""A site as a drill plays it: its ordinary traffic, its busy windows, and the host to flood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from burstwatch.agent.addresses import unpack, within
from burstwatch.agent.columns import Column
from burstwatch.agent.drill.mix import BUCKETS, STAND_IN_NETWORK, Mix
from burstwatch.agent.drill.replay import replay
from burstwatch.agent.drill.windows import MAX_WINDOW_SECONDS, WINDOW_SECONDS
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.busy import web_server
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import Activity
from burstwatch.config.detect import DetectSettings
from burstwatch.config.schema import Network
from burstwatch.models.exgan import HEAVY_SHAPE, ExGan
from burstwatch.models.file import ModelError

PERIODS = {"once a day": 86_400, "once a month": 30 * 86_400, "once a year": 365 * 86_400}
# Windows of each level. Each is tried alone, and the floods go into the first.
SAMPLES = 3
# Attempts a second. A busier window is scaled down to this, which keeps a drill within its minute.
MAX_RATE = 5000

# The simulated site: how much more than usual its hosts browse, and its server's connections a second.
_SIMULATED_LOADS, _SIMULATED_SERVER = (10, 30, 100), 2

# Gives the traffic from one time to another.
Traffic = Callable[[float, float], Sequence[Activity]]


@dataclass(frozen=True)
class Level:
    """Some windows that are equally busy. `rate` is their attempts a second before MAX_RATE, if a model gave them."""

    name: str
    windows: Sequence[Traffic]
    rate: float | None = None
    extrapolated: bool = False


@dataclass(frozen=True)
class Profile:
    """`about` says where the traffic comes from. Only a `measured` profile shows how this very site behaves."""

    about: str
    measured: bool
    ordinary: Traffic
    levels: Sequence[Level]
    target: str
    networks: tuple[Network, ...] = ()  # Stand-ins that count as local.
    # The rarest level at so many times its rate.
    magnified: Callable[[float], Level] | None = None
    overstated: bool = False  # The tail is so heavy that the extrapolated levels are likely too high.


def stored_profile(seconds: int | None, mix: Mix | None) -> tuple[dict[str, Any], dict[str, Column]]:
    """The facts and the arrays that a model carries for drills."""
    return {"window_seconds": seconds}, vars(mix) if mix else {}


def simulated_profile(seed: int) -> Profile:
    """A small office with a web server, for a gateway that has no model."""
    site = Site.draw(np.random.default_rng(seed))

    def traffic(load: float, start: float, end: float) -> list[Activity]:
        server = web_server(np.random.default_rng(seed), site.host(0), start, end, _SIMULATED_SERVER * load**0.5)
        return [*background(site, start, end, load), server]

    levels = [Level(f"{load} x usual", [partial(traffic, load)] * SAMPLES) for load in _SIMULATED_LOADS]
    about = "simulated traffic of a small office, not this site's, since there is no --model"
    return Profile(about, False, partial(traffic, 1), levels, site.host(0), (site.ipv4, site.ipv6))


def model_profile(model: ExGan, settings: DetectSettings, seed: int) -> Profile:
    """The site that a model was trained on."""
    file = model.file
    if model.shape != (BUCKETS, BUCKETS):
        raise ModelError(f"{file.name}: its grids are {model.shape}, and a drill needs traffic's {BUCKETS} x {BUCKETS}")
    with file.checking():
        seconds = int(file.facts.get("window_seconds") or WINDOW_SECONDS)
        if not 1 <= seconds <= MAX_WINDOW_SECONDS:
            raise ValueError(f"its window is {seconds} s")
        taus = {name: min(seconds / period, model.max_tau) for name, period in PERIODS.items()}
        drawn = [model.sample(SAMPLES, tau, seed).clip(min=0).astype(np.float64) / seconds for tau in taus.values()]
        if not np.isfinite(drawn).all() or not np.all(np.sum(drawn, axis=(2, 3)) > 0):
            raise ValueError("its windows are empty or not finite")
        measured = bool(file.arrays)
        mix = Mix.from_arrays(file.arrays) if measured else Mix.assumed(drawn[0].mean(axis=0))
        if not mix.attempts.any():
            raise ValueError("its mix is empty")
    networks = () if measured else (STAND_IN_NETWORK,)
    local = (*settings.local, *networks)

    def traffic(rates: Column) -> Traffic:
        capped = rates * min(1, MAX_RATE / rates.sum())
        return lambda start, end: [replay(capped, mix, local, start, end)]

    def level(name: str, stack: Column) -> Level:
        return Level(name, list(map(traffic, stack)), float(stack.sum() / len(stack)), taus[name] * model.windows < 1)

    about = f"{file.name}, trained on {model.windows:,} windows of {seconds} s"
    about += "" if measured else "; it was trained on bare grids, so hosts, protocols and answers are assumed"
    if heavy := file.facts["tail"]["shape"] >= HEAVY_SHAPE:
        about += "; its tail is very heavy, so the starred levels are likely too high"
    usual = mix.attempts.sum(axis=(2, 3)) / (model.windows * seconds if measured else 1)
    levels = list(map(level, taus, drawn))
    target, rarest = _busiest_host(mix, local, settings.allow_targets), levels[-1].name
    return Profile(
        about, measured, traffic(usual), levels, target, networks, lambda by: level(rarest, by * drawn[-1]), heavy
    )


def _busiest_host(mix: Mix, local: Sequence[Network], allowed: Sequence[Network]) -> str:
    """Where a flood hides best: the most wanted local host, or else the most active one, or else any target."""
    hosts = np.concatenate([mix.targets.reshape(-1, 2), mix.sources.reshape(-1, 2)])
    attempts = np.concatenate([mix.target_attempts.ravel(), mix.source_attempts.ravel()])
    wanted = np.arange(len(hosts)) < mix.target_attempts.size
    usable = (attempts > 0) & ~within(hosts, allowed)
    best = np.lexsort([attempts, wanted, within(hosts, local), usable])[-1]
    return str(unpack(hosts[best]) if usable[best] else STAND_IN_NETWORK[1])
