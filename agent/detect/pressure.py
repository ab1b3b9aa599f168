"""One tick's attempts, summed exactly by target, so that no collision can name an innocent host."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.groups import Groups
from burstwatch.agent.detect.keys import WIDE, Keys, joined

# Attempts a second that a familiar host may make on one network before they count: it is retrying a dead service.
RETRIES = 20
# What a host's DNS queries count for, up to so many a second. A forwarder that has lost its uplink repeats those of a
# whole site.
LOOKUP_WEIGHT, MOST_LOOKUPS = 0.1, 500
# The share of a working server's attempts that fail all the same.
FAILURE_SHARE = 0.05


class Pressure:
    """`failed` and `other` have an entry for each row; the other arrays have one for each of `hosts`."""

    def __init__(self, rows: a.Attempts, weight: Column, keys: Keys) -> None:
        self.rows = rows
        self.hosts = Groups(rows.dst_key)
        self.other: Column = weight * (rows.outcome != a.UNANSWERED)
        self.failed = _less_retries(rows, weight - self.other, keys)
        # A sample shows a working server's SYNs too, but even more of its other flows.
        excuse = np.where(rows.marked(a.GUESSED | a.LATE), 1, FAILURE_SHARE * (rows.outcome == a.ANSWERED))
        self.unexcused: Column = (self.hosts.sum(self.failed) - self.hosts.sum(self.other * excuse)).clip(0)
        self.other[rows.marked(a.LATE)] = 0  # They were attempts of an earlier tick.
        self.claimed: Column = np.zeros(len(self.hosts), bool)

    def claim(self, hosts: Column) -> None:
        """Take hosts out of the sums, once a burst accounts for them."""
        self.unexcused[hosts], self.claimed[hosts] = 0, True

    def samples(self, at: Column, weight: Column) -> float:
        """How many equal samples the `weight` of some rows is as sure as. One row that stands for very many is one."""
        return float(weight[at].sum() ** 2 / max((weight[at] * self.rows.scale[at]).sum(), 1))

    def addresses(self, hosts: Column | slice = slice(None)) -> Column:
        """The addresses of some hosts, or of all."""
        addresses: Column = self.rows.dst.take(self.hosts.example[hosts], axis=0)
        return addresses

    def members(self, hosts: Column) -> list[spans.Span]:
        """A few hosts, each as a span of one address."""
        return [(number, number) for number in map(spans.number, self.addresses(hosts))]

    def rows_on(self, hosts: Column, weight: Column) -> Column:
        """The positions of the rows on `hosts` that have any `weight`."""
        chosen = np.zeros(len(self.hosts), bool)
        chosen[hosts] = True
        return np.flatnonzero(chosen[self.hosts.of] & (weight > 0))


def _less_retries(rows: a.Attempts, failed: Column, keys: Keys) -> Column:
    at = np.flatnonzero(rows.marked(a.FAMILIAR | a.LOOKUP) & (failed > 0))
    if len(at):
        lookups = at[rows.marks[at] & a.LOOKUP != 0]
        askers = Groups(rows.src_key[lookups])
        failed[lookups] *= (
            1 - (1 - LOOKUP_WEIGHT) * np.minimum(MOST_LOOKUPS / askers.sum(failed[lookups]), 1)[askers.of]
        )
        at = at[rows.marks[at] & a.FAMILIAR != 0]
        tries = Groups(joined(rows.src_key[at], keys.networks(rows.dst.take(at, axis=0), WIDE)))
        failed[at] *= (1 - RETRIES / tries.sum(failed[at])).clip(0)[tries.of]
    return failed
