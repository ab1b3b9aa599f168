"""The attempts of the last ticks: waiting for an answer, or kept because more of their tick may come."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.groups import Groups
from burstwatch.agent.detect.keys import fraction, joined
from burstwatch.agent.detect.recall import Notes
from burstwatch.agent.detect.weighing import GRACE, ONE_WAY_WAIT

MAX_ROWS = 16_384
# Moments that a judged row is kept for. An exporter's active timeout sets the second.
PACKET_KEEP, RECORD_KEEP = 6, 150
_LATEST_ANSWER = 4  # Moments after a packet's row was due.

# When rows must go, a target's claim grows with the square of its attempts up to this many. A small flood therefore
# keeps its rows beside a huge one, and beside millions of targets that get one packet each.
_FULL_CLAIM = 100
# The rows with the lowest source keys always stay, because the number of sources is estimated from them.
_LOWEST_SOURCES = 1024


def kept_until(rows: a.Attempts) -> Column:
    """The last moment at which each row counts."""
    until: Column = rows.due + np.where(rows.marked(a.RECORD), RECORD_KEEP, PACKET_KEEP)
    return until


def with_answers(rows: a.Attempts, established: Notes) -> a.Attempts:
    """Correct the rows whose flow became established while they waited, and credit the answers that came later.

    On a congested line every answer is late. The late answers of each tick then cancel its waiting attempts.
    """
    if not len(established.latest):
        return rows
    at = np.flatnonzero(rows.outcome != a.ANSWERED)
    patience = np.where(rows.marks[at] & a.RECORD, 0, _LATEST_ANSWER)
    late_by = established.last(rows.flow[at], rows.due[at] + patience) - rows.due[at]
    in_time, late = at[(late_by <= 0) & (late_by >= -ONE_WAY_WAIT)], at[late_by > 0]
    if len(late):
        credit, shift = _answered(rows[late], slice(None)), late_by[late_by > 0]
        moved = {name: getattr(credit, name) + shift for name in ("due", "tick", "first", "last")}
        marks = credit.marks & np.uint16(a.OURS) | np.uint16(a.LATE)
        rows = a.Attempts.join([rows, credit.replace(marks=marks, **moved)])
    if len(in_time):
        rows = _answered(rows, in_time)
    return rows[rows.weight > 0] if len(late) or len(in_time) else rows


def _answered(rows: a.Attempts, at: Column | slice) -> a.Attempts:
    """The rows, with some of them answered. Such a flow counts once, for the side that began it."""
    weight, outcome, marks, form = rows.weight.copy(), rows.outcome.copy(), rows.marks.copy(), rows.form.copy()
    weight[at] = np.minimum(weight[at], rows.scale[at]) * (marks[at] & a.OPENS != 0)
    outcome[at] = a.ANSWERED
    marks[at] &= a.RECORD | a.FLAGGED | a.OURS
    form[at] = np.where(form[at] <= a.ACK_FORM, a.CONNECTION_FORM, a.UDP_FORM)
    return rows.replace(weight=weight, outcome=outcome, marks=marks, form=form)


def thinned(rows: a.Attempts, round_number: int) -> a.Attempts:
    """About MAX_ROWS / 2 of the rows if there are more than MAX_ROWS, scaled so that every sum stays unbiased."""
    if len(rows) <= MAX_ROWS:
        return rows
    cells = Groups(joined(rows.dst_key, rows.tick))
    totals = cells.sum(rows.weight)
    # A row or two that earlier rounds have scaled up prove no more than what was seen of them.
    attempts = np.where(cells.sum() > 2, totals, cells.sum(rows.weight / rows.scale))
    claim = np.minimum(attempts, _FULL_CLAIM) ** 2 / totals
    claim = claim[cells.of] * rows.weight
    chance = np.minimum(claim * (MAX_ROWS / 2 / claim.sum()), 1)
    spare = MAX_ROWS / 2 - chance.sum()  # What the rows that are certain to stay could not use.
    chance = np.minimum(chance * (1 + spare / max(chance[chance < 1].sum(), 1)), 1)
    chance[rows.src_key < np.partition(rows.src_key, _LOWEST_SOURCES)[_LOWEST_SOURCES]] = 1
    draw = fraction(joined(rows.flow + rows.first.view(np.uint64), np.array([round_number])))
    kept = draw < chance
    return rows[kept].scaled(1 / chance[kept])


def without_waiting(rows: a.Attempts, end: float) -> a.Attempts:
    """Drop the attempts that the end of the input left no time to answer, where their target answers others."""
    hosts = Groups(rows.dst_key)
    waiting = (rows.outcome == a.UNANSWERED) & (rows.first > end - GRACE) & ~rows.marked(a.RECORD)
    answering = hosts.sum(rows.weight_if(a.ANSWERED) * (rows.first > end - 1)) >= hosts.sum(rows.weight * waiting) / 2
    return rows[~(waiting & answering[hosts.of])]
