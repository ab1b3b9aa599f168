"""Decides how many attempts each turn is worth, and what became of them."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.clock import whole_seconds
from burstwatch.agent.detect.groups import Groups, matches
from burstwatch.agent.detect.keys import joined
from burstwatch.agent.detect.ports import DNS, ESP, IS_BULK, IS_EVERYDAY, IS_REFLECTOR
from burstwatch.agent.detect.setting import Setting
from burstwatch.agent.detect.signals import ASKED, KNOCKED, OPENED, RESET, SENT, SPOKE, refused
from burstwatch.agent.detect.spread import spread
from burstwatch.agent.detect.streams import LARGE, STREAM_RATE, carried, crossing, lopsided, streams
from burstwatch.agent.flows import FRAGMENT, ICMP, ICMPV6, PACKET, TCP, TWO_WAY, UDP

# Seconds that a packet is given to be answered. One that comes later in its second is judged with the next tick.
GRACE = 0.25
# Moments that a record waits for the other direction's, or for a later report of the same flow.
ONE_WAY_WAIT, TWO_WAY_WAIT = 2, 1

SMALL = 150  # Bytes, of a query or a probe.
# A client repeats a request at most so often within one turn.
REPEATS = 3


def weigh(setting: Setting, watched: Column) -> a.Attempts:
    """The attempts among the `watched` turns."""
    turns, flows = setting.turns, setting.flows
    tcp, icmp = flows.proto == TCP, (flows.proto == ICMP) | (flows.proto == ICMPV6)
    datagram = ~tcp & ~icmp
    size = turns.bytes / np.maximum(turns.packets, 1)
    response = turns.shown & ASKED == 0
    knocks = turns.shown & KNOCKED != 0
    initiates = (flows.traits & TWO_WAY != 0) | (flows.dport <= flows.sport)
    record = flows.traits & PACKET == 0
    opens = knocks | (turns.new & initiates & (datagram | (record & (turns.shown & OPENED != 0))))

    talks = turns.established & ~(datagram & lopsided(setting, size))
    talks |= crossing(setting, datagram & ~turns.established)
    doubtful, everyday = _unprovable(setting, tcp, datagram, size)
    fragments = carried(setting, talks, size)
    by_flow = talks | doubtful | everyday | fragments | streams(setting, datagram & ~talks & ~fragments, size)
    weight = np.where(by_flow, np.where(talks, opens, turns.new), np.maximum(turns.packets, 1)).astype(np.float64)
    weight[~watched | (response & ~talks & _backscatter(setting))] = 0
    weight *= _unprovoked(setting, response & ~talks & (weight > 0), icmp)

    outcome = np.where(talks | everyday, a.ANSWERED, np.where(doubtful, a.DOUBTFUL, a.UNANSWERED))
    brief = ~response & (size <= SMALL) & (turns.packets <= REPEATS) & ~by_flow
    familiar = _familiar(setting)
    lookup = brief & (flows.proto == UDP) & (flows.dport == DNS) & (familiar | setting.src_local)
    marks = {
        a.FAMILIAR: familiar,
        a.LOOKUP: lookup,
        a.PROBE: brief & ~lookup,
        a.RESPONSE: response & ~talks,
        a.OPENS: opens,
        a.GUESSED: ~talks & (everyday | (flows.sampling > 1)),
        a.RECORD: record,
        a.UNPROVEN: everyday & ~talks & ~_partial(setting),
        a.OURS: setting.src_local,
        a.WITNESSED: (outcome == a.DOUBTFUL) & (flows.sampling > 1) & setting.standing.two_way,
    }
    kept = np.flatnonzero(weight)
    rows = _rows(
        setting,
        kept,
        weight=weight[kept],
        outcome=outcome[kept].astype(np.uint8),
        marks=np.bitwise_or.reduce([has[kept] * np.uint16(mark) for mark, has in marks.items()]),
        form=_forms(setting, tcp, icmp, talks)[kept],
    )
    return spread(rows, (record & ~by_flow)[kept] & (whole_seconds(rows.last) > rows.tick))


def _familiar(setting: Setting) -> Column:
    # While nothing outside answers anyone, a local host has had no chance to show that it is real.
    cut_off = setting.src_local & ~setting.dst_local & ~setting.standing.two_way & ~setting.standing.one_way
    familiar: Column = setting.standing.acquainted | setting.standing.resident | cut_off
    return familiar


def _partial(setting: Setting) -> Column:
    """The turns from a feed that is known to leave out packets."""
    flows = setting.flows
    partial: Column = (
        (flows.sampling > 1) | setting.flipped | (setting.standing.one_way & (flows.traits & TWO_WAY == 0))
    )
    return partial


def _backscatter(setting: Setting) -> Column:
    """Responses to what we saw; and, where the request may be missing or late, resets and our own hosts' responses."""
    turns = setting.turns
    unsure = _partial(setting) | (setting.flows.traits & (PACKET | TWO_WAY) == 0)
    ours = setting.src_local & ~setting.dst_local
    provoked: Column = (turns.back & SENT != 0) | (unsure & (ours | ((turns.shown | SPOKE) == RESET | SPOKE)))
    return provoked


def _unprovable(setting: Setting, tcp: Column, datagram: Column, size: Column) -> tuple[Column, Column]:
    """The turns that look like half of a conversation whose other half this feed need not show.

    The first are doubtful: they count by flow, and are a flood only when the target shows no sign of serving anyone.
    The second are everyday DNS and NTP, and are taken as answered.
    """
    turns, flows, standing = setting.turns, setting.flows, setting.standing
    sampled, two_way_record = flows.sampling > 1, flows.traits & TWO_WAY != 0
    partial = _partial(setting)
    blind = partial | ~(standing.two_way | two_way_record)
    # The other direction's record may be exported much later.
    apart = blind | ((flows.traits & (PACKET | TWO_WAY) == 0) & (turns.packets > REPEATS))

    under_way = tcp & (turns.shown & (ASKED | KNOCKED) == ASKED) & ~refused(turns.back)
    under_way &= (turns.shown & SPOKE != 0) | (turns.packets == 0)
    udp = flows.proto == UDP
    reflected = udp & (IS_REFLECTOR[flows.sport] | (flows.traits & FRAGMENT != 0))
    everyday = udp & blind & (IS_EVERYDAY[flows.sport] | IS_EVERYDAY[flows.dport]) & (size < LARGE)
    everyday &= turns.packets <= REPEATS
    bulk = (udp & (IS_BULK[flows.sport] | IS_BULK[flows.dport])) | (flows.proto == ESP)
    # A sample of a real transfer this fast would have caught its other direction too.
    too_fast = sampled & standing.two_way & (turns.packets * flows.sampling >= STREAM_RATE * (flows.duration + 1))
    # A swarm of new flows of a packet or two each is no transfer, whatever came back.
    swarm = ~sampled & turns.new & (turns.packets <= REPEATS)
    other = datagram & partial & ~too_fast & ~swarm
    return (apart & under_way) | (~reflected & ~everyday & ((apart & bulk) | other)), everyday


def _unprovoked(setting: Setting, responses: Column, icmp: Column) -> Column | float:
    """The share of the responses to each host that its own packets of that moment cannot account for.

    An ICMP error names its flow only in its payload, and a sample seldom holds a request with its response.
    """
    if not responses.any():
        return 1.0
    turns = setting.turns
    at = np.flatnonzero(responses)
    hosts = Groups(joined(turns.dst_key[at], turns.moment[at]))
    theirs, host = matches(joined(turns.src_key, turns.moment), hosts.keys)
    sent = turns.packets[theirs] * (turns.shown[theirs] & ASKED != 0)
    datagrams = np.bincount(host, sent * (setting.flows.proto[theirs] != TCP), len(hosts))
    requests = np.bincount(host, sent * ~turns.established[theirs], len(hosts))
    provoked = np.where(icmp[at], np.maximum(datagrams, requests)[hosts.of], requests[hosts.of])
    share = np.ones(len(turns))
    share[at] = (1 - REPEATS * provoked / hosts.sum(np.maximum(turns.packets[at], 1))[hosts.of]).clip(0)
    return share


def _forms(setting: Setting, tcp: Column, icmp: Column, talks: Column) -> Column:
    turns, flows = setting.turns, setting.flows
    forms = (
        (icmp, a.ICMP_FORM),
        (flows.traits & FRAGMENT != 0, a.FRAGMENT_FORM),
        (~tcp & ~talks & IS_REFLECTOR[flows.sport], a.REFLECTED_FORM),
        (~tcp, a.UDP_FORM),
        (talks, a.CONNECTION_FORM),
        (turns.shown & KNOCKED != 0, a.SYN_FORM),
        (turns.packets == 0, a.CONNECTION_FORM),
        (turns.shown & (OPENED | ASKED) == OPENED, a.REFLECTED_FORM),
    )
    return np.select([applies for applies, _ in forms], [np.uint8(form) for _, form in forms], np.uint8(a.ACK_FORM))


def _rows(setting: Setting, kept: Column, **judged: Column) -> a.Attempts:
    turns, flows = setting.turns, setting.flows
    traits, first, scale = flows.traits[kept], turns.first[kept], flows.sampling[kept].astype(np.float64)
    packet = traits & PACKET != 0
    tick = whole_seconds(first + GRACE * packet)
    wait = np.where(packet, tick > first, np.where(traits & TWO_WAY, TWO_WAY_WAIT, ONE_WAY_WAIT))
    return a.Attempts(
        due=turns.moment[kept] + wait,
        tick=tick,
        first=first,
        # A flow that is established already must not be excused when it is reported as established.
        flow=np.where(turns.established[kept], ~turns.flow[kept], turns.flow[kept]),
        weight=judged.pop("weight") * scale,
        packets=np.maximum(turns.packets[kept], 1) * scale,
        bytes=turns.bytes[kept] * scale,
        scale=scale,
        **{name: getattr(turns, name)[kept] for name in ("last", "src_key", "dst_key")},
        **{name: getattr(flows, name).take(kept, axis=0) for name in ("src", "dst", "sport", "dport", "proto")},
        **judged,
    )
