"""What one direction of a flow has shown, as bits, and what two directions prove together."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ACK, FIN, ICMP, ICMPV6, NO_FLAGS, PACKET, PSH, RST, SYN, TCP, TWO_WAY, Flows

SENT = 0x01  # Something that the other side may answer or refuse.
SPOKE = 0x02  # Its half of a conversation: any UDP, or TCP that acknowledges and is no reset.
OPENED = 0x04  # A SYN, with or without ACK.
TALKED = 0x08  # TCP past the handshake.
RESET = 0x10
ASKED = 0x20  # Not in the form of a response, as a SYN-ACK, a reset, an echo reply and an ICMP error are.
KNOCKED = 0x40  # A SYN without ACK.

# Flagless TCP records. A SYN with all its options is about 64 bytes, and is repeated at most 7 times.
_LARGEST_SYN = 80
_MOST_SYNS = 7

_ICMP_RESPONSES = (0, 3, 4, 5, 11, 12, 14, 16, 18)
_ICMPV6_RESPONSES = (1, 2, 3, 4, 129, 134, 136, 137)
_OTHER, _TCP_PACKET, _TCP_RECORD, _ICMP, _ICMPV6 = range(5)


def _tcp(flags: int, *, union: bool) -> int:
    """The bits for one packet's flags, or for the union of the flags of several."""
    if flags & RST and not (union and flags & (SYN | PSH | FIN)):
        # Several packets with an ACK among them may be a receiver's whole part in a download that it broke off.
        return RESET | (SPOKE if union and flags & ACK else 0)
    bits = SENT | (RESET if flags & RST else 0) | (OPENED if flags & SYN else 0)
    if not flags & ACK:
        return bits | ASKED | (KNOCKED if flags & SYN else 0)
    if not flags & SYN or (union and flags & (PSH | FIN)):
        return bits | SPOKE | TALKED | ASKED
    return bits | SPOKE


def _meanings() -> Column:
    table = np.full((5, 256), SENT | ASKED, np.uint8)
    table[_OTHER] |= SPOKE
    table[_TCP_PACKET] = [_tcp(flags, union=False) for flags in range(256)]
    table[_TCP_RECORD] = [_tcp(flags, union=True) for flags in range(256)]
    # ICMP never speaks: an echo flood is a flood even when it is answered.
    table[_ICMP, _ICMP_RESPONSES] = table[_ICMPV6, _ICMPV6_RESPONSES] = 0
    return table.ravel()


_MEANINGS = _meanings()
_FAMILIES = np.full(256, _OTHER, np.intp)
_FAMILIES[[TCP, ICMP, ICMPV6]] = _TCP_PACKET, _ICMP, _ICMPV6


def signals(flows: Flows) -> tuple[Column, Column]:
    """The bits of each record's own direction, and of its reply."""
    reply = np.zeros(len(flows), np.uint8)
    if (flows.traits & (PACKET | NO_FLAGS) == PACKET).all():
        return _MEANINGS[_FAMILIES[flows.proto] * 256 + flows.flags], reply
    two_way = flows.traits & TWO_WAY != 0
    asks = two_way | (flows.dport <= flows.sport)
    own = _direction(flows, flows.flags, flows.packets, flows.bytes, asks)
    replied = two_way & ((flows.reply_packets > 0) | (flows.reply_bytes > 0))
    return own, _direction(flows, flows.reply_flags, flows.reply_packets, flows.reply_bytes, ~asks) * replied


def _direction(flows: Flows, flags: Column, packets: Column, size: Column, asks: Column) -> Column:
    family = _FAMILIES[flows.proto]
    packet = flows.traits & PACKET != 0
    unknown = (flows.traits & NO_FLAGS != 0) | ((flags == 0) & ~packet & (family == _TCP_PACKET))
    family[(family == _TCP_PACKET) & (packets != 1)] = _TCP_RECORD
    bits: Column = _MEANINGS[family * 256 + flags]
    # Without flags, size and length tell a handshake that failed from a connection that carried data.
    carried = (size > _LARGEST_SYN * packets) | (packets > _MOST_SYNS)
    handshake = np.where(asks, _tcp(SYN, union=True), _tcp(SYN | ACK, union=True))
    guess = np.where(carried, _tcp(SYN | ACK | PSH, union=True), handshake)
    guess[packet] = _tcp(ACK, union=False)
    guess[(flows.proto != TCP) | ((packets == 0) & (size == 0))] = SENT | ASKED
    return np.where(unknown & (family != _OTHER), guess, bits).astype(np.uint8)


def answered(own: Column, back: Column) -> Column:
    """Both sides have spoken. A SYN-ACK alone is no answer: whoever forged the SYN never acknowledges it."""
    both: Column = own & back & SPOKE != 0
    return both


def completed(own: Column, back: Column) -> Column:
    """One side's flags alone show a finished handshake, which is all that a one-directional feed can show."""
    shown: Column = (own & (OPENED | TALKED) == OPENED | TALKED) & ~refused(back)
    return shown


def refused(back: Column) -> Column:
    """The other side has sent nothing but resets."""
    only_resets: Column = back & (RESET | SPOKE) == RESET
    return only_resets
