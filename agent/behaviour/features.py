"""What is measured of each local host in each window. The agent and the trainer share this one definition."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.models.schema import Feature, Schema

# Raised whenever a feature's meaning changes, so that older models and recordings are refused.
FEATURES_VERSION = 1
WINDOW_SECONDS = 60
# A host's level is its median over so many windows. What lasts under five minutes, as a speed test does, never shows.
RECENT_WINDOWS = 9


@dataclass(frozen=True)
class Habit:
    """One feature. `step` is the rise, in doublings, that counts as much as a step in any other."""

    name: str
    step: float
    phrase: str
    inbound: bool = False


# Downloads are absent, and calls cancel out of the upload: people start both at will, and neither harms anyone.
# The steps are long for what an owner's browsing moves, and short for what it leaves alone.
HABITS = (
    Habit("connections", 8, "has made {} connections a minute"),
    Habit("peers", 8, "has called {} hosts a minute"),
    Habit("ports", 3, "has called {} different ports a minute"),
    Habit("unanswered", 3, "has called {} hosts or ports a minute that did not answer"),
    Habit("logins", 1.5, "has tried the remote-access ports of {} hosts a minute"),
    Habit("held_out", 5, "has held {} nearly idle connections open"),
    Habit("served", 5, "has accepted {} connections a minute", inbound=True),
    Habit("held_in", 3, "has had {} nearly idle connections held open to it", inbound=True),
    Habit("upload", 4, "has uploaded {} kbit/s"),
)
NAMES = tuple(habit.name for habit in HABITS)
STEPS = np.array([habit.step for habit in HABITS])
SCHEMA = Schema(tuple(Feature(name, position, log=True) for position, name in enumerate(NAMES)), len(NAMES))


def level_of(recent: Column) -> Column:
    """What has lasted in windows of shape (..., RECENT_WINDOWS, features), as the model's inputs: log₂(1 + median)."""
    level: Column = np.log2(1 + np.sort(recent, axis=-2)[..., RECENT_WINDOWS // 2, :].astype(np.float64))
    return level


def values_of(level: Column) -> Column:
    """A level in the features' own units."""
    values: Column = np.exp2(level) - 1
    return values


def rises(level: Column, usual: Column) -> Column:
    """By how many steps, all features together, a level is above a usual one. Either may be a stack."""
    steps: Column = (np.maximum(level - usual, 0) / STEPS).sum(axis=-1)
    return steps
