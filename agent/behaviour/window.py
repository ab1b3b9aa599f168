"""One window's conversations as each host's features, with the evidence behind them."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent.addresses import unpack, within
from burstwatch.agent.behaviour import conversations as c
from burstwatch.agent.behaviour.features import NAMES, WINDOW_SECONDS
from burstwatch.agent.behaviour.floods import Floods
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.groups import Groups
from burstwatch.agent.flows import TCP
from burstwatch.config.detect import DetectSettings
from burstwatch.sketches.hashing import combine

# SSH, telnet, SMB, RDP, ADB, VNC and TR-069: where worms and botnets look for their next host.
LOGIN_PORTS = (22, 23, 445, 2222, 2323, 3389, 5555, 5900, 7547)
# A connection is held if it stays open for so many seconds and moves under so many bytes in a window.
HELD_SECONDS, HELD_BYTES = 30, 8192
# The line is down if so many hosts call out and not one packet comes back.
OUTAGE_HOSTS = 3
NAMED_PEERS = 5

_LONG = np.uint8(0x80)  # Beside a host's deeds: the record as a whole lasted HELD_SECONDS.


@dataclass(frozen=True)
class Witness:
    """The conversations behind one feature of one host. `peer`, `port` and `proto` are those of most of it."""

    peers: tuple[str, ...]
    peer_count: int
    peer: str | None
    port: int | None
    proto: int | None
    internal: bool
    began: float
    ended: float


class Window:
    """`values` has a row of features for each of `hosts`, the local addresses that sent something.

    `disturbed` marks those whose window says nothing of their habits: they were in a flood, or the line was down.
    """

    def __init__(self, number: int, end: float, rows: c.Conversations, settings: DetectSettings, floods: Floods):
        self.number, self.end = number, end
        self.hosts, self.values = rows.host[:0], np.zeros((0, len(NAMES)), np.float32)
        self.packets = self.bytes = np.zeros(0)
        self.disturbed = np.zeros(0, bool)
        if len(rows):
            long = _LONG * (rows.ended - rows.began >= HELD_SECONDS)
            # The part of a long record that this window stands for.
            began = np.minimum(rows.began + (number - rows.first) * WINDOW_SECONDS, rows.ended)
            rows = rows.replace(began=began, host_did=rows.host_did | long)
            self._measure(_without_allowed(rows.merged(spans=False), settings), settings, floods)

    def witness(self, host: int, feature: int) -> Witness | None:
        """The evidence for a feature of the host in this row, if the window has any."""
        at = np.flatnonzero((self._host == self._active[host]) & (self._parts[feature] > 0))
        if not len(at):
            return None
        rows, parts = self._rows[at], self._parts[feature][at]
        peers = Groups(c.host_keys(rows.peer))
        services = Groups(combine(rows.proto, self._port[at]))
        (top,) = services.heaviest(parts, 1)
        dominant = 2 * services.sum(parts).max() > parts.sum()
        named = tuple(str(unpack(peer)) for peer in rows.peer[peers.heaviest(parts, NAMED_PEERS)])
        return Witness(
            peers=named,
            peer_count=len(peers),
            peer=named[0] if 2 * peers.sum(parts).max() > parts.sum() else None,
            port=int(self._port[at[top]]) or None if dominant else None,
            proto=int(rows.proto[top]) if dominant else None,
            internal=bool(2 * parts[self._inside[at]].sum() > parts.sum()),
            began=float(rows.began[2 * parts >= parts.max()].min()),
            ended=float(rows.ended[2 * parts >= parts.max()].max()),
        )

    def _measure(self, rows: c.Conversations, settings: DetectSettings, floods: Floods) -> None:
        hosts = Groups(c.host_keys(rows.host))
        kept = np.ones(len(hosts))
        np.minimum.at(kept, hosts.of, rows.kept)
        draws = rows.draws()
        weight = np.where(draws > 0, (draws < kept[hosts.of]) / kept[hosts.of], 1)
        self._rows, self._host, self._inside = rows, hosts.of, within(rows.peer, settings.local)
        self._port = np.where(_host_called(rows), rows.peer_port, rows.host_port)
        parts = _parts(rows, weight)
        self._parts = [parts[name] for name in NAMES]
        self._active = np.flatnonzero(hosts.sum(rows.host_did & c.SPOKE))
        self.hosts = rows.host[hosts.example[self._active]]
        self.values = np.column_stack([hosts.sum(part) for part in self._parts])[self._active].astype(np.float32)
        self.packets = hosts.sum(weight * rows.packets)[self._active]
        self.bytes = hosts.sum(weight * (rows.sent + rows.received))[self._active]
        self.disturbed = hosts.sum(floods.touch(rows))[self._active] > 0
        callers = np.count_nonzero(hosts.sum(~self._inside & (parts["unanswered"] > 0)))
        if callers >= OUTAGE_HOSTS and not (rows.peer_did[~self._inside] & c.SENT).any():
            self.disturbed[:] = True


def _host_called(rows: c.Conversations) -> Column:
    """Whether the host is the client. Where no opening was seen, the lower port is taken for the service's."""
    host, peer = rows.host_did & c.CALLED != 0, rows.peer_did & c.CALLED != 0
    return np.where(host != peer, host, rows.host_port >= rows.peer_port)


def _without_allowed(rows: c.Conversations, settings: DetectSettings) -> c.Conversations:
    if not (settings.allow_sources or settings.allow_targets):
        return rows
    called = _host_called(rows)[:, None]
    client, server = np.where(called, rows.host, rows.peer), np.where(called, rows.peer, rows.host)
    return rows[~(within(client, settings.allow_sources) | within(server, settings.allow_targets))]


def _parts(rows: c.Conversations, weight: Column) -> dict[str, Column]:
    """What each conversation adds to each feature of its host."""
    mine, theirs, tcp = rows.host_did, rows.peer_did, rows.proto == TCP
    spoke, called = mine & c.SPOKE != 0, _host_called(rows)
    out, served = called & spoke, ~called & spoke & (theirs & c.ACKED != 0)
    completed = tcp & (mine & c.ACKED != 0)
    unanswered = out & ~completed & (theirs & c.SPOKE == 0) & (mine & c.SAMPLED == 0)
    long = (mine & _LONG != 0) | (rows.ended - rows.began >= HELD_SECONDS) | ((mine | theirs) & c.EDGE == 0)
    held = completed & long & (rows.sent + rows.received < HELD_BYTES)
    host = c.host_keys(rows.host)
    pair = combine(host, *rows.peer.T)
    return {
        "connections": weight * (out & ~held),
        "peers": _once_each(pair, weight * out),
        "ports": _once_each(combine(host, rows.proto, rows.peer_port), weight * out),
        "unanswered": _once_each(combine(pair, rows.peer_port), weight * unanswered),
        "logins": _once_each(pair, weight * (out & tcp & ~held & np.isin(rows.peer_port, LOGIN_PORTS))),
        "held_out": weight * (out & held),
        "served": weight * (served & ~held),
        "held_in": weight * (served & held),
        "upload": weight * np.maximum(rows.sent - rows.received, 0) * (8 / 1000 / WINDOW_SECONDS),
    }


def _once_each(keys: Column, weight: Column) -> Column:
    """Parts that add up to the number of different keys. In a thinned table, a key seen once stands for others."""
    groups = Groups(keys)
    seen = groups.sum(weight > 0)[groups.of]
    return np.where(seen > 1, (weight > 0) / np.maximum(seen, 1), weight)
