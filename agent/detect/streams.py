"""Tells wanted datagrams from a flood where their own flow does not: streams, tunnels and fragments."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.groups import Groups, distinct, matches
from burstwatch.agent.detect.keys import joined
from burstwatch.agent.detect.ports import ESP, IS_REFLECTOR, IS_RETICENT, IS_SPEED_TEST
from burstwatch.agent.detect.setting import Setting
from burstwatch.agent.flows import FRAGMENT, PACKET, TWO_WAY

LARGE = 400  # Bytes, of media, bulk data and amplified replies.
# A stream from one host to another is at most so many flows, and so many packets a second: 10,000 large ones are
# four times a 4K channel, and no codec sends 2,000 small ones.
STREAM_FLOWS, STREAM_RATE, SMALL_STREAM_RATE = 32, 10_000, 2_000
# Even a bulk transfer gets one packet back for so many.
LOPSIDED = 1000
# Where the answers come on other flows, it takes one for so many to show that they are answers.
CROSSING = 50
# The later fragments of the largest datagram, at IPv6's smallest MTU.
MOST_FRAGMENTS = 53


def lopsided(setting: Setting, size: Column) -> Column:
    """A flood on a flow that got a token answer, where the feed would have shown more."""
    turns, flows = setting.turns, setting.flows
    whole = (flows.traits & (PACKET | TWO_WAY) != 0) & (flows.sampling == 1) & setting.standing.two_way
    fast = turns.packets >= _stream_rate(size) * np.maximum(flows.duration, 1)
    trusted = IS_RETICENT[flows.sport] | IS_RETICENT[flows.dport] | (flows.proto == ESP)
    found: Column = whole & fast & ~trusted & (turns.back_packets * LOPSIDED <= turns.packets)
    return found


def streams(setting: Setting, one_way: Column, size: Column) -> Column:
    """Cameras, IPTV and logging: a few one-way flows between local hosts, or between hosts that also converse."""
    turns, flows = setting.turns, setting.flows
    related = setting.standing.acquainted | (setting.src_local & setting.dst_local)
    stream: Column = one_way & related & ~IS_REFLECTOR[flows.sport]
    at = np.flatnonzero(stream)
    pairs = Groups(joined(turns.src_key[at] - turns.dst_key[at], turns.moment[at]))
    load = turns.packets[at] * flows.sampling[at] / np.maximum(flows.duration[at], 1) / _stream_rate(size[at])
    load[_speed_test(setting, at)] = 0
    stream[at] = ((pairs.sum(load) < 1) & (pairs.sum() <= STREAM_FLOWS))[pairs.of]
    return stream


def crossing(setting: Setting, one_way: Column) -> Column:
    """Conversations whose two directions do not share their ports, as in VXLAN, Geneve and some RTP."""
    turns, flows = setting.turns, setting.flows
    one_way = one_way & (flows.traits & FRAGMENT == 0) & ~IS_REFLECTOR[flows.sport] & ~IS_REFLECTOR[flows.dport]
    found = np.zeros(len(turns), bool)
    at = np.flatnonzero(one_way)
    forth = joined(turns.src_key[at] - turns.dst_key[at], turns.moment[at])
    back = joined(turns.dst_key[at] - turns.src_key[at], turns.moment[at])
    # One of a pair's two directions is not inbound. Starting from those spares us sorting an inbound flood.
    outward = distinct(forth[setting.src_local[at] | ~setting.dst_local[at]])
    met = distinct(np.concatenate((matches(forth, outward)[0], matches(back, outward)[0])))
    at, back, pairs = at[met], back[met], Groups(forth[met])
    sent = pairs.sum(np.maximum(turns.packets[at], 1))
    answered, pair = matches(back, pairs.keys)
    found[at[answered]] = (sent[pair] * CROSSING >= sent[pairs.of[answered]]) & (pair != pairs.of[answered])
    return found


def carried(setting: Setting, talks: Column, size: Column) -> Column:
    """The later fragments that wanted first ones account for. They have no ports to be matched to their flow by."""
    turns, flows = setting.turns, setting.flows
    found = np.zeros(len(turns), bool)
    fragments = flows.traits & FRAGMENT != 0
    if not fragments.any():
        return found
    heads = ~fragments & (size >= LARGE) & (talks | _speed_test(setting, slice(None)))
    keys = joined(joined(turns.src_key - turns.dst_key, turns.moment), flows.proto)
    at, pairs = np.flatnonzero(fragments), Groups(keys[heads])
    known, pair = matches(keys[at], pairs.keys)
    found[at[known]] = turns.packets[at[known]] <= MOST_FRAGMENTS * pairs.sum(turns.packets[heads])[pair]
    return found


def _speed_test(setting: Setting, at: Column | slice) -> Column:
    flows = setting.flows
    found: Column = setting.standing.acquainted[at] & (IS_SPEED_TEST[flows.sport[at]] | IS_SPEED_TEST[flows.dport[at]])
    return found


def _stream_rate(size: Column) -> Column:
    return np.where(size >= LARGE, STREAM_RATE, SMALL_STREAM_RATE)
