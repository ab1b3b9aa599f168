"""The scenarios by name.

>>> [each.kind for each in scenario("demo", seed=1).expected]
['syn_flood', 'amplification']
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from burstwatch.agent.simulate import attacks, quiet
from burstwatch.agent.simulate.script import Scenario, Script

IPV6_SUFFIX = "-ipv6"


@dataclass(frozen=True)
class Recipe:
    """How to make a scenario. `alarms` says whether it holds a flood."""

    name: str
    about: str
    alarms: bool
    write: Callable[[Script], None]


def _recipe(write: Callable[[Script], None], alarms: bool) -> Recipe:
    return Recipe(write.__name__.replace("_", "-"), write.__doc__ or "", alarms, write)


def _recipes() -> Iterator[Recipe]:
    yield _recipe(attacks.demo, True)
    for name, (vector, rates, about) in attacks.STEADY.items():
        yield Recipe(name, about, True, partial(attacks.steady, vector, rates, 4))
        yield Recipe(name + IPV6_SUFFIX, about, True, partial(attacks.steady, vector, rates, 6))
    for write in attacks.DUAL_STACK:
        yield (recipe := _recipe(write, True))
        yield Recipe(recipe.name + IPV6_SUFFIX, recipe.about, True, partial(write, version=6))
    yield from (_recipe(write, True) for write in attacks.RECIPES)
    yield from (_recipe(write, False) for write in quiet.RECIPES)


SCENARIOS = {recipe.name: recipe for recipe in _recipes()}


def scenario(name: str, seed: int = 0) -> Scenario:
    """The scenario of that name. Its addresses, ports, rates and times all come from the seed."""
    script = Script(np.random.default_rng([zlib.crc32(name.encode()), seed]))
    SCENARIOS[name].write(script)
    return script.finish(name, seed)
