"""A whole drill, and the sensitivity that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import get_args

from burstwatch.agent.drill.profile import MAX_RATE, Level
from burstwatch.agent.drill.rehearsal import Catch, Rehearsal
from burstwatch.agent.incident import Incident
from burstwatch.config.detect import Sensitivity

SENSITIVITIES: tuple[Sensitivity, ...] = get_args(Sensitivity)
# One of the simulator's vectors for each kind of flood.
FLOODS = ("syn", "ack", "udp", "icmp", "dns", "connection")
# A window is played evenly, and real traffic's worst second is far above its mean. "High" must be quiet at so many
# times the rarest window.
HEADROOM = 4


@dataclass(frozen=True)
class Outcome:
    """What became of one level. A flood has no catch where the window alone sets off an alarm on its target."""

    level: Level
    alarms: Mapping[Sensitivity, list[list[Incident]]]  # For each window.
    catches: Mapping[str, Catch | None]  # By vector, at the present sensitivity.

    def alarming(self, sensitivity: Sensitivity) -> int:
        """How many of the windows raise an alarm alone."""
        return sum(map(bool, self.alarms[sensitivity]))


@dataclass(frozen=True)
class Findings:
    """`reach` is each sensitivity's smallest SYN flood inside the commonest level."""

    sensitivity: Sensitivity
    outcomes: list[Outcome]
    reach: Mapping[Sensitivity, Catch | None]
    recommended: Sensitivity
    why: str


def drill(rehearsal: Rehearsal) -> Findings:
    """Try every level and every flood."""
    present, outcomes = rehearsal.settings.sensitivity, []

    def smallest(level: Level, vector: str, sensitivity: Sensitivity, alone: list[Incident]) -> Catch | None:
        return None if any(map(rehearsal.names_target, alone)) else rehearsal.smallest(level, vector, sensitivity)

    for level in rehearsal.profile.levels:
        alarms = {sensitivity: rehearsal.false_alarms(level, sensitivity) for sensitivity in SENSITIVITIES}
        catches = {vector: smallest(level, vector, present, alarms[present][0]) for vector in FLOODS}
        outcomes.append(Outcome(level, alarms, catches))
    first = outcomes[0]
    reach = {each: smallest(first.level, "syn", each, first.alarms[each][0]) for each in SENSITIVITIES}
    return Findings(present, outcomes, reach, *_recommend(rehearsal, outcomes))


def _recommend(rehearsal: Rehearsal, outcomes: list[Outcome]) -> tuple[Sensitivity, str]:
    profile = rehearsal.profile
    if not profile.measured:
        return rehearsal.settings.sensitivity, "only a model of this site's own traffic could justify a change"
    *common, rarest = outcomes
    alarming = [outcome.level for outcome in outcomes if outcome.alarming("normal")]
    if alarming and profile.overstated and all(level.extrapolated for level in alarming):
        return "normal", "only levels that are likely too high raise an alarm, and low would miss real floods"
    if any(outcome.alarming("normal") for outcome in common):
        if sum(outcome.alarming("low") - outcome.alarming("normal") for outcome in common) < 0:
            return "low", "at normal, this site's own busy windows raise more alarms"
        return "normal", "low would not stop the false alarms; mark them with `burstwatch feedback` when they come"
    if rarest.alarming("normal"):
        return "normal", "a false alarm once a year costs less than the floods that low would miss"
    if any(outcome.alarming("high") for outcome in outcomes):
        return "normal", "it is quiet in every busy window, and high is not"
    testable = HEADROOM * (rarest.level.rate or 0) <= MAX_RATE
    if testable and profile.magnified and not any(rehearsal.false_alarms(profile.magnified(HEADROOM), "high")):
        return "high", f"it catches smaller floods, and is quiet even at {HEADROOM} times the busiest window"
    return "normal", "it is quiet in every busy window, and high would leave too little margin"
