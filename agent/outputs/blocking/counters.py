"""Reads the blocks' counters over netlink. nft 1.0.6 would first fetch every set, which a flood has filled."""

import socket

from burstwatch.agent.formats import netlink
from burstwatch.agent.outputs.blocking.ruleset import COUNTER, NAME
from burstwatch.agent.sources.sockets import ask

# From linux/netfilter/nf_tables.h.
_GET_OBJECTS = 10 << 8 | 19
_INET = bytes((1, 0, 0, 0))  # struct nfgenmsg.
_TABLE, _NAME, _DATA = 1, 2, 4
_PACKETS = 2
_SECONDS = 5


def read_counters() -> dict[str, int]:
    """The packets that each block has dropped, by its name. Empty if there is no table. Raises OSError."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, netlink.NETFILTER) as kernel:
        kernel.settimeout(_SECONDS)
        bodies = ask(kernel, _GET_OBJECTS, _INET + netlink.attribute(_TABLE, f"{NAME}\0".encode()), netlink.DUMP)
    counts = {}
    for values in (netlink.attributes(body[len(_INET) :]) for body in bodies):
        name = values[_NAME].rstrip(b"\0").decode(errors="replace")
        if name.startswith(COUNTER):
            packets = netlink.attributes(values[_DATA]).get(_PACKETS, b"")
            counts[name.removeprefix(COUNTER)] = int.from_bytes(packets, "big")
    return counts
