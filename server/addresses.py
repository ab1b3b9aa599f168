"""This host's addresses, and sockets that listen on them."""

import contextlib
import errno
import ipaddress
import os
import resource
import socket

import psutil

from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import Broker
from burstwatch.config.server import Endpoint, ServerSettings, is_loopback

WAITING_CONNECTIONS = 4096  # A whole fleet reconnects at once after a restart.
OPEN_FILES = 1 << 20  # A gateway takes one. The usual soft limit is 1,024.

_ANY = ("0.0.0.0", "::")


def listen(endpoint: Endpoint, flag: str) -> socket.socket:
    """A listening socket. `[::]` takes IPv4 too. Raises InputError, which names `flag` as the remedy."""
    with contextlib.suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    try:
        listening = socket.create_server(
            (endpoint.host, endpoint.port),
            family=socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET,
            backlog=WAITING_CONNECTIONS,
            dualstack_ipv6=endpoint.host == "::" and socket.has_dualstack_ipv6(),
        )
    except (OSError, TypeError) as error:  # The second is for a name that cannot be encoded.
        number = getattr(error, "errno", None) or 0
        why = "no such address here" if number <= 0 or number == errno.EADDRNOTAVAIL else os.strerror(number).lower()
        raise InputError(f"cannot listen on {endpoint}: {why}; choose another with {flag}") from None
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Its connections inherit this.
    return listening


def own_names() -> list[str]:
    """Every name and address by which this host knows itself."""
    names = ["localhost", "127.0.0.1", "::1", socket.gethostname(), *_own_addresses()]
    return [name for name in names if name and name.isascii()]


def reachable_name(host: str) -> str:
    """What others should call a socket that listens on `host`. For all addresses it is a guess, IPv4 first."""
    if host not in _ANY:
        return host
    own = [ipaddress.ip_address(text) for text in _own_addresses()]
    usable = [address for address in own if not (address.is_loopback or address.is_link_local)]
    versions = (4, 6) if host == "::" else (4,)
    return next((str(address) for version in versions for address in usable if address.version == version), "localhost")


def embedded_address(settings: ServerSettings, host: str, port: int) -> Broker:
    """Where gateways find an embedded broker that listens on `host`."""
    tls = settings.require_tls or bool(settings.public_name) or not is_loopback(host)
    return Broker(settings.public_name or reachable_name(host), port, tls)


def _own_addresses() -> list[str]:
    families = (socket.AF_INET, socket.AF_INET6)
    found = (item for items in psutil.net_if_addrs().values() for item in items if item.family in families)
    return [item.address.partition("%")[0] for item in found]
