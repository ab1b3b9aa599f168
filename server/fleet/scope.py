"""Which addresses mean the same host at every site."""

import ipaddress

from burstwatch.config.detect import PRIVATE_RANGES
from burstwatch.config.schema import parse_network

# Besides the private ranges: carriers' NAT, loopback, "this host", multicast and broadcast.
_OTHERS = ("100.64.0.0/10", "127.0.0.0/8", "0.0.0.0/8", "224.0.0.0/4", "255.255.255.255", "::/127", "ff00::/8")
_PER_SITE = (*PRIVATE_RANGES, *map(parse_network, _OTHERS))


def shared_form(text: str) -> str | None:
    """An address or a CIDR in one spelling. None for other text, and for what is another host at each site."""
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        return None
    if any(network.network_address in private for private in _PER_SITE):
        return None
    return str(network.network_address if network.num_addresses == 1 else network)
