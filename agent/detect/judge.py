"""Finds the bursts in one tick's attempts: the sketches give the surprise, and exact counts give the size."""

from burstwatch.agent.detect import crowds
from burstwatch.agent.detect.attempts import Attempts
from burstwatch.agent.detect.burst import Burst
from burstwatch.agent.detect.keys import NEAR, WIDE
from burstwatch.agent.detect.pressure import Pressure
from burstwatch.agent.detect.scans import find_scans
from burstwatch.agent.detect.served import Served
from burstwatch.agent.detect.standards import Standards
from burstwatch.agent.detect.unanswered import Unanswered


def find_bursts(rows: Attempts, standards: Standards, *, brief: bool) -> list[Burst]:
    """Scans, then floods on hosts, networks and scattered groups: each takes what the ones before it left.

    `brief` says that the whole input was too short for anything to persist.
    """
    levels = standards.levels
    scans, weight = find_scans(rows, standards.keys, standards.baseline, levels), rows.weight.copy()
    for scan in scans:
        weight[scan.rows] = 0
    scans = [scan for scan in scans if standards.surprising(scan)]
    if weight.sum() < levels.floor:
        return scans
    pressure = Pressure(rows, weight, standards.keys)
    unanswered, served = Unanswered(standards, pressure, brief), Served(standards, pressure, brief)
    floods = [*unanswered.on_hosts(), *served.on_hosts()]
    floods = crowds.near_neighbours([*floods, *unanswered.on_networks(NEAR, levels.near_floor), *served.on_networks()])
    floods = crowds.wide_neighbours([*floods, *unanswered.on_networks(WIDE, levels.wide_floor)])
    return scans + crowds.without_storm([*floods, *unanswered.on_group()])
