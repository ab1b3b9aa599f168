"""Decides what to do about one flood, tick by tick: the narrowest block that the evidence bears."""

import ipaddress
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from burstwatch.agent.addresses import is_ipv4, unpack, within
from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.groups import Groups, heaviest
from burstwatch.agent.outputs.blocking.block import Block
from burstwatch.agent.outputs.blocking.signature import Signature
from burstwatch.agent.outputs.blocking.site import Site, merged
from burstwatch.config.schema import Network

# Attempts a second, each seen for itself, that make one source heavy: more than a host retries a dead network, and
# more than a browser opens to one server.
HEAVY = 25
# Attempts a second that are worth a limit of their own: the smallest flood at the highest sensitivity.
VECTOR = 50
HEADROOM = 2  # A limit lets through this many times what its target serves at its busiest.
PROOF_TICKS = 3  # How long the heavy sources of a connection flood have to prove real, before all are limited.
MAX_BLOCKS, MAX_SOURCES, MAX_TARGETS = 8, 256, 64  # Of an incident; of a block.
MAX_PORTS = 3  # A flood that has moved through so many is blocked on every port.

_LINK_LOCAL = ipaddress.ip_network("fe80::/10")


@dataclass(frozen=True)
class Tick:
    """One second of a flood."""

    targets: Sequence[Network]
    rows: a.Attempts


class Response:
    """The blocks of one incident."""

    def __init__(self, incident: str) -> None:
        self.incident = incident
        self.blocks: list[Block] = []
        self.pardoned: list[Network] = []  # Sources that the operator has lifted.
        self.servers: Sequence[Network] = ()  # The targets, while the flood is one of connections.
        self._suspects: set[Network] = set()  # The heavy sources of the last tick. A second one gets them banned.
        self._ticks = self._made = 0

    def take(self, tick: Tick, site: Site, proves: Callable[[a.Attempts], Column], usual: float, rate: int) -> None:
        """Add what this tick calls for. `usual` is what the target serves a second, and `rate` the lowest limit."""
        self._ticks += 1
        rows = tick.rows
        inside, spared = within(rows.src, site.inside), within(rows.src, site.never)
        left_alone = within(rows.src, [*(network for network, _ in site.allowed), *site.own, *self.pardoned])
        left_alone |= spared & inside
        outward = ~within(rows.dst, (*site.inside, *site.own))
        left_alone |= outward & within(rows.dst, [network for network, _ in site.allowed])
        for block in self.blocks:
            if block.action != "limit":
                left_alone |= block.covers(rows)
        # A stranger has a whole /64 to choose from, but that of a neighbour is shared with the innocent.
        near = [_LINK_LOCAL, *site.inside, *(own.supernet(new_prefix=64) for own in site.own if own.version == 6)]
        for version, family in ((4, is_ipv4(rows.dst)), (6, ~is_ipv4(rows.dst))):
            targets = [target for target in tick.targets if target.version == version]
            if not targets or not (left := family & ~left_alone).any():
                continue
            strangers = left & ~inside & ~spared & (rows.form == a.CONNECTION_FORM)
            self._ban(_heavy(rows[strangers & proves(rows)], near, usual), version)
            if self._ticks <= PROOF_TICKS and _heavy(rows[strangers], near, usual):
                continue
            self._contain(rows[left & inside & outward & ~within(rows.dst, site.never)], targets, near)
            self._limit(rows[left], inside[left], targets, max(rate, round(HEADROOM * usual)))

    def release(self, networks: Sequence[Network]) -> None:
        """Take out the sources that lie in these networks, and the blocks that had no others."""
        kept = []
        for block in self.blocks:
            sources = tuple(rest for source in block.sources for rest in _without(source, networks))
            kept += [replace(block, sources=sources[:MAX_SOURCES])] if sources or not block.sources else []
        self.blocks = kept

    def _ban(self, heavy: Sequence[Network], version: int) -> None:
        again = [source for source in heavy if any(map(source.overlaps, self._suspects))]
        self._suspects = {source for source in self._suspects if source.version != version} | set(heavy)
        if again:
            self._add(action="ban", version=version, sources=again)

    def _contain(self, rows: a.Attempts, targets: Sequence[Network], near: Sequence[Network]) -> None:
        for signature, own in self._vectors(rows, HEAVY):
            if devices := _heavy(own, near):
                version = targets[0].version
                self._add(action="contain", version=version, sources=devices, targets=targets, signature=signature)

    def _limit(self, rows: a.Attempts, inside: Column, targets: Sequence[Network], rate: int) -> None:
        # The outside goes last, since a limit that holds for the inside holds for everybody.
        for spares_inside, side in ((False, inside), (True, ~inside)):
            covered = np.zeros(len(rows), bool)
            for block in self.blocks:
                if spares_inside or not block.spares_inside:
                    covered |= block.covers(rows)
            for signature, _ in self._vectors(rows[side & ~covered], VECTOR):
                kind: dict[str, Any] = {
                    "action": "limit",
                    "version": targets[0].version,
                    "spares_inside": spares_inside,
                }
                self._add(**kind, targets=targets, signature=signature, rate=rate)

    def _vectors(self, rows: a.Attempts, least: float) -> Iterator[tuple[Signature, a.Attempts]]:
        """The heaviest signatures among some rows, each with its own."""
        for _ in range(MAX_BLOCKS):
            if rows.weight.sum() < least:
                return
            signature = Signature.of(rows)
            alike = {each.signature for each in self.blocks if each.signature and each.signature != signature}
            if sum(each.any_port == signature.any_port for each in alike) >= MAX_PORTS:
                signature = signature.any_port
            own = signature.covers(rows)
            if rows.weight[own].sum() >= least:
                yield signature, rows[own]
            rows = rows[~own]

    def _add(self, *, sources: Sequence[Network] = (), targets: Sequence[Network] = (), **kind: Any) -> None:
        """Make a block, or add the addresses to the one of this kind. The newest take the place of the oldest."""
        new = Block(name=f"{self.incident}_{self._made}", incident=self.incident, **kind)
        for at, old in enumerate(self.blocks):
            if replace(old, name=new.name, sources=(), targets=(), rate=new.rate) == new:
                sources, targets = (
                    _joined(old.sources, sources, MAX_SOURCES),
                    _joined(old.targets, targets, MAX_TARGETS),
                )
                self.blocks[at] = replace(old, sources=sources, targets=targets)
                return
        if len(self.blocks) < MAX_BLOCKS:
            self._made += 1
            self.blocks.append(replace(new, sources=merged(sources), targets=merged(targets)))


def _heavy(rows: a.Attempts, near: Sequence[Network], usual: float = 0) -> list[Network]:
    """The sources that are heavy and alone outdo `usual`. Beyond `near`, IPv6 addresses count by their /64."""
    if not len(rows):
        return []
    hosts = Groups(rows.src_key)
    owners = Groups(np.where(is_ipv4(rows.src) | within(rows.src, near), rows.src_key, rows.src[:, 0]))
    totals, addresses = owners.sum(rows.weight), np.bincount(owners.of[hosts.example])
    heavy = np.flatnonzero((owners.sum(rows.weight / rows.scale) >= HEAVY) & (totals >= usual))
    found = []
    for owner in heaviest(heavy, totals)[:MAX_SOURCES]:
        network = ipaddress.ip_network(unpack(rows.src[owners.example[owner]]))
        found.append(network.supernet(new_prefix=64) if addresses[owner] > 1 else network)
    return found


def _joined(old: Sequence[Network], new: Sequence[Network], most: int) -> tuple[Network, ...]:
    return merged(list(dict.fromkeys([*new, *old]))[:most])


def _without(source: Network, networks: Sequence[Network]) -> list[Network]:
    rest: list[Any] = [source]
    for network in networks:
        around = [each for each in rest if each.overlaps(network) and not each.subnet_of(network)]
        rest = [each for each in rest if not each.overlaps(network)]
        rest += [piece for each in around for piece in each.address_exclude(network)]
    return rest
