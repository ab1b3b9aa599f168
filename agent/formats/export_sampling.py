"""The sampling rates that a NetFlow v9 or IPFIX exporter states, in its records or in its options."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.export_templates import Element as E
from burstwatch.agent.formats.export_templates import Records
from burstwatch.config.sources import MAX_SAMPLING

MAX_SAMPLERS = 64  # Rates kept per exporter. Beyond that, the latest stands in for the oldest.
STATING = (E.SAMPLER_INTERVAL, E.SAMPLING, E.PACKETS_TAKEN, E.POPULATION, E.PROBABILITY)

Scope = tuple[str, int]
_SCOPES = {"sampler": (E.SAMPLER, E.SELECTOR), "interface": (E.INTERFACE,)}
_EVERYWHERE: Scope = ("exporter", 0)


def stated_rates(records: Records) -> Column:
    """N of 1-in-N as each record gives it, or 0."""
    rates = records.number(E.SAMPLER_INTERVAL, E.SAMPLING).astype(float)
    if records.has(E.PACKETS_TAKEN):
        taken = records.number(E.PACKETS_TAKEN).astype(float)
        # Without the number skipped, exporters mean the interval itself.
        among = (taken + records.number(E.PACKETS_SKIPPED)) / np.maximum(taken, 1)
        rates = np.where((rates == 0) & (taken > 0), among if records.has(E.PACKETS_SKIPPED) else taken, rates)
    if records.has(E.POPULATION):
        rates = np.where(rates == 0, records.number(E.POPULATION) / np.maximum(records.number(E.SAMPLE_SIZE), 1), rates)
    if records.has(E.PROBABILITY) and (width := records.octets(E.PROBABILITY).shape[1]) in (4, 8):
        with np.errstate(all="ignore"):  # Any bits may come, NaN among them.
            chance = records.octets(E.PROBABILITY).view(f">f{width}")[:, 0].astype(float)
            rates = np.where((rates == 0) & (chance > 0), 1 / chance, rates)
    whole: Column = np.minimum(rates.round(), MAX_SAMPLING).astype(np.uint32)
    return whole


def announced_rates(options: Records) -> dict[Scope, int]:
    """The rates in options records, by what they apply to."""
    rates = stated_rates(options).tolist()
    for kind, elements in _SCOPES.items():
        if options.has(*elements):
            pairs = zip(options.number(*elements).tolist(), rates, strict=True)
            return {(kind, number): rate for number, rate in pairs if rate}
    return {_EVERYWHERE: rates[-1]} if rates[-1] else {}


class Samplers:
    """One exporter's announced rates."""

    def __init__(self) -> None:
        self._rates: dict[Scope, int] = {}
        self._latest = 0

    def contradicts(self, rates: dict[Scope, int]) -> bool:
        """Whether these change a rate that is known."""
        return any(self._rates.get(scope, rate) != rate for scope, rate in rates.items())

    def learn(self, rates: dict[Scope, int]) -> None:
        """Take newly announced rates."""
        for scope, rate in rates.items():
            self._rates[scope] = self._latest = rate
            if len(self._rates) > MAX_SAMPLERS:
                del self._rates[next(iter(self._rates))]

    def rates(self, records: Records, unstated: int) -> Column:
        """Each record's rate: its own, its sampler's, its interface's, its exporter's, or else `unstated`."""
        rates = stated_rates(records)
        numbers = {kind: records.number(*elements) for kind, elements in _SCOPES.items() if records.has(*elements)}
        for kind, column in numbers.items():
            for (scope, number), rate in self._rates.items():
                if scope == kind:
                    rates[(rates == 0) & (column == np.uint64(number))] = rate
        # Where records name their samplers, sampler 0 is the absence of one.
        unsampled = numbers["sampler"] == 0 if "sampler" in numbers else False
        fallback = self._rates.get(_EVERYWHERE) or np.where(unsampled, unstated, self._latest or unstated)
        return np.where(rates == 0, fallback, rates).astype(np.uint32)
