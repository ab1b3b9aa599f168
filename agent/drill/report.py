"""A drill's findings, for a person and as JSON."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from burstwatch.agent.console import printable
from burstwatch.agent.drill.findings import SENSITIVITIES, Findings, Outcome
from burstwatch.agent.drill.profile import MAX_RATE, Profile
from burstwatch.agent.drill.rehearsal import Catch
from burstwatch.agent.simulate.floods import VECTORS

FORMAT_VERSION = 1

_WIDTH = 80


def as_text(profile: Profile, findings: Findings, detector: str) -> str:
    """Two small tables, what a reader must know about them, and the advice. `detector` says what was drilled."""
    outcomes, present = findings.outcomes, findings.sensitivity
    head = [f"Traffic:  {profile.about}", f"Detector: {detector}, at sensitivity {present}"]
    floods = [["", *(each.level.name + "*" * each.level.extrapolated for each in outcomes)]]
    if all(each.level.rate for each in outcomes):
        floods.append(["Attempts a second", *(_rate(each.level.rate or 0) for each in outcomes)])
    floods.append(["Alarm with no flood", *(_alarms(each.alarming(present), each) for each in outcomes)])
    floods.append([f"Smallest flood caught on {profile.target}, and how fast:"])
    for name in outcomes[0].catches:
        floods.append([f"  {VECTORS[name].kind}", *(_catch(each.catches[name]) for each in outcomes)])
    windows = sum(len(each.level.windows) for each in outcomes)
    choices = [["Sensitivity", "false alarms", "smallest syn_flood"]]
    for choice in SENSITIVITIES:
        alarming = sum(each.alarming(choice) for each in outcomes)
        choices.append([f"  {choice}", f"{alarming} of {windows} windows", _catch(findings.reach[choice])])
    advice = f"Recommended sensitivity: {findings.recommended}; {findings.why}."
    if findings.recommended != present:
        advice += f' Put sensitivity = "{findings.recommended}" under [detect] in the settings.'
    parts = [
        _wrapped(head, 10),
        _table(floods),
        _wrapped(list(_notes(findings)), 2),
        _table(choices),
        _wrapped([advice], 0),
    ]
    return "\n\n".join(filter(None, parts))


def as_record(profile: Profile, findings: Findings, *, learnt: bool) -> dict[str, Any]:
    """The same as JSON values."""
    levels = [
        {
            "name": each.level.name,
            "attempts_per_second": each.level.rate,
            "scaled_down": (each.level.rate or 0) > MAX_RATE,
            "extrapolated": each.level.extrapolated,
            "windows": len(each.level.windows),
            "false_alarms": {choice: each.alarming(choice) for choice in SENSITIVITIES},
            "floods": {VECTORS[name].kind: catch and vars(catch) for name, catch in each.catches.items()},
        }
        for each in findings.outcomes
    ]
    return {
        "v": FORMAT_VERSION,
        "traffic": profile.about,
        "measured": profile.measured,
        "learnt": learnt,
        "sensitivity": findings.sensitivity,
        "target": profile.target,
        "levels": levels,
        "smallest_syn_flood": {choice: catch and vars(catch) for choice, catch in findings.reach.items()},
        "recommended": findings.recommended,
        "why": findings.why,
    }


def _notes(findings: Findings) -> Iterator[str]:
    outcomes = findings.outcomes
    catches = [(name, catch) for each in outcomes for name, catch in each.catches.items()]
    if any(each.level.extrapolated for each in outcomes):
        yield "* Extrapolated: rarer than anything that was recorded, so only an estimate."
    if any((each.level.rate or 0) > MAX_RATE for each in outcomes):
        yield f"Windows above {MAX_RATE:,} attempts a second were played at that rate, so they were tried only in part."
    if any(catch is None for _, catch in catches):
        yield "Masked: the window alone raises an alarm on this host, so a flood adds none."
    if any(name == "connection" and catch and catch.seconds is None for name, catch in catches):
        yield "A connection_flood is caught only on a known server, or once the agent has watched for ten minutes."
    for each in outcomes:
        if alarms := [alarm for window in each.alarms[findings.sensitivity] for alarm in window]:
            yield f"False alarm, {each.level.name}: {alarms[0].kind} on {alarms[0].target}. {alarms[0].reason}"
            break


def _rate(rate: float) -> str:
    return f"{rate:,.0f}" if 10 <= rate < 1e9 else f"{rate:.2g}"


def _alarms(alarming: int, outcome: Outcome) -> str:
    return f"YES, {alarming} of {len(outcome.level.windows)}" if alarming else "no"


def _catch(catch: Catch | None) -> str:
    if catch is None:
        return "masked"
    return f"missed {catch.size:,}/s" if catch.seconds is None else f"{catch.size:,}/s in {catch.seconds:.1f} s"


def _table(rows: Sequence[Sequence[str]]) -> str:
    """A row of one cell is a heading, and may be of any width."""
    widths = [max(map(len, column)) for column in zip(*(row for row in rows if len(row) > 1), strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _wrapped(lines: Sequence[str], indent: int) -> str:
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(printable(line)) for line in lines)
