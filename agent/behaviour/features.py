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


# When a departure becomes a habit without the operator's word: once it has ended, after hours, or never.
AT_ITS_END, AFTER_HOURS, NEVER = range(3)


@dataclass(frozen=True)
class Habit:
    """One feature. Any host may do `trifle` of it. `step` is a rise, in doublings, that is as odd as any other's."""

    name: str
    trifle: float
    step: float
    accepted: int
    phrase: str
    inbound: bool = False


# Downloads are absent, and calls cancel out of the upload: people start both at will, and neither harms anyone.
# The trifles are one person's light browsing. The steps are long for what that moves, and short for the rest.
HABITS = (
    Habit("connections", 15, 6, AT_ITS_END, "has made {} connections a minute"),
    Habit("peers", 10, 5, AT_ITS_END, "has called {} hosts a minute"),
    Habit("ports", 3, 2.5, AFTER_HOURS, "has called {} different ports a minute"),
    Habit("unanswered", 0, 2.5, NEVER, "has called {} hosts or ports a minute that did not answer"),
    Habit("logins", 0, 1.5, NEVER, "has tried the remote-access ports of {} hosts a minute"),
    Habit("held_out", 7, 3.5, AT_ITS_END, "has held {} nearly idle connections open"),
    Habit("served", 3, 4, AFTER_HOURS, "has accepted {} connections a minute", inbound=True),
    Habit("held_in", 1, 2.5, AFTER_HOURS, "has had {} nearly idle connections held open to it", inbound=True),
    Habit("upload", 3, 3, AFTER_HOURS, "has uploaded {} kbit/s"),
)
NAMES = tuple(habit.name for habit in HABITS)
STEPS = np.array([habit.step for habit in HABITS])
LOWEST_LEVEL = np.log2([1 + habit.trifle for habit in HABITS])
SCHEMA = Schema(tuple(Feature(name, position, log=True) for position, name in enumerate(NAMES)), len(NAMES))


def level_of(recent: Column) -> Column:
    """What has lasted in windows of shape (..., RECENT_WINDOWS, features), as the model's inputs: log₂(1 + median)."""
    median = np.sort(recent, axis=-2)[..., RECENT_WINDOWS // 2, :].astype(np.float64)
    level: Column = np.maximum(np.log2(1 + median), LOWEST_LEVEL)
    return level


def values_of(level: Column) -> Column:
    """A level in the features' own units."""
    values: Column = np.exp2(level) - 1
    return values


def rises(level: Column, usual: Column) -> Column:
    """By how many steps, all features together, a level is above a usual one. Either may be a stack."""
    steps: Column = (np.maximum(level - usual, 0) / STEPS).sum(axis=-1)
    return steps
