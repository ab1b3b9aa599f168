"""The ports that mean something to the detector."""

from collections.abc import Iterable

import numpy as np

from burstwatch.agent.columns import Column

DNS = 53
ESP = 50  # IPsec, which has a protocol number in place of a port.

# UDP services that attackers use as amplifiers, by the port that their replies come from.
REFLECTORS = {
    17: "QOTD",
    19: "chargen",
    DNS: "DNS",
    69: "TFTP",
    111: "portmap",
    123: "NTP",
    137: "NetBIOS",
    161: "SNMP",
    177: "XDMCP",
    389: "CLDAP",
    427: "SLP",
    520: "RIP",
    623: "IPMI",
    1434: "MS SQL",
    1900: "SSDP",
    3283: "Apple Remote Desktop",
    3702: "WS-Discovery",
    5093: "Sentinel",
    5351: "NAT-PMP",
    5353: "mDNS",
    5683: "CoAP",
    10001: "Ubiquiti discovery",
    10074: "TP-240",
    11211: "memcached",
    30718: "Lantronix",
    32410: "Plex",
    32414: "Plex",
    33848: "Jenkins",
    37810: "DVR discovery",
    47808: "BACnet",
}
# These amplify too, but also carry calls, games and tunnels. They only name a flood that has been found.
LESSER_REFLECTORS = {
    443: "QUIC or DTLS",
    500: "IKE",
    1194: "OpenVPN",
    1701: "L2TP",
    3389: "RDP",
    3478: "STUN",
    4500: "IKE",
    5060: "SIP",
    27015: "Steam",
    27960: "Quake",
}


def _table(ports: Iterable[int]) -> Column:
    table = np.zeros(1 << 16, bool)
    table[list(ports)] = True
    return table


IS_REFLECTOR = _table(REFLECTORS)
# DNS and NTP, where small packets in either direction are everyday traffic.
IS_EVERYDAY = _table((DNS, 123))
# iperf and iperf3, whose UDP tests fill the line one way.
IS_SPEED_TEST = _table((5001, 5201))
# QUIC, OpenVPN, TURN, IPsec, Tailscale and WireGuard: one UDP flow may fill the line.
IS_BULK = _table((443, 1194, 3478, 4500, 41641, 51820))
# Tailscale and WireGuard answer nobody who lacks the key, so one answer vouches for any amount.
IS_RETICENT = _table((41641, 51820))
