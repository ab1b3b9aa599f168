"""The host's network interfaces, kept current through rtnetlink."""

import errno
import ipaddress
import socket
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from burstwatch.agent.formats import netlink
from burstwatch.agent.sources.sockets import ask
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network

InterfaceAddress = ipaddress.IPv4Interface | ipaddress.IPv6Interface

_GET_LINK, _GET_ADDRESS, _GET_ROUTE = 18, 22, 26
_CHANGE_GROUPS = 0x001 | 0x010 | 0x100  # Links, IPv4 addresses, IPv6 addresses.
_LINK = struct.Struct("=xxHiII")  # Hardware type, index, flags, change mask.
_ADDRESS = struct.Struct("=BBxxI")  # Family, prefix length, index.
_ROUTE = struct.Struct("=BB10x")  # Family, prefix length.
_LINK_NAME, _LINK_MASTER = 3, 10
_ADDRESS_PEER, _ADDRESS_LOCAL = 1, 2
_ROUTE_DESTINATION, _ROUTE_INTERFACE = 1, 4
_UP, _LOOPBACK, _RUNNING = 0x1, 0x8, 0x40
# Documentation addresses, which only a default route leads to. They are looked up, and nothing is sent to them.
_FAR_AWAY = {socket.AF_INET: "198.51.100.77", socket.AF_INET6: "3fff::77"}


@dataclass(frozen=True)
class Interface:
    """One interface. `addresses` leaves out the link-local ones, which even a bridge's port has."""

    name: str
    index: int
    up: bool
    loopback: bool
    uplink: bool  # The default route leads through it.
    master: int  # The index of the bridge or bond that it is a port of, or 0.
    addresses: tuple[InterfaceAddress, ...]


class Interfaces:
    """The interfaces of the network namespace in which this was made."""

    def __init__(self) -> None:
        if not hasattr(socket, "AF_NETLINK"):
            raise InputError("this source needs Linux; elsewhere, use --follow or `burstwatch scan`")
        self._questions = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._changes = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._changes.bind((0, _CHANGE_GROUPS))
        self._changes.setblocking(False)
        self._unsettled = False
        self.by_name = self._survey()

    def refresh(self) -> bool:
        """Catch up with the kernel, and say whether anything differs. Nearly free if nothing happened."""
        # A route follows its address by a moment, so each change is looked at twice.
        again, self._unsettled = self._unsettled, self._drain_changes()
        if not (again or self._unsettled):
            return False
        before, self.by_name = self.by_name, self._survey()
        return self.by_name != before

    def routed(self) -> list[Interface]:
        """The WAN and LAN interfaces: those with an address or the default route, and so no port of a bridge."""
        return [each for each in self.by_name.values() if (each.addresses or each.uplink) and not each.loopback]

    def local_networks(self) -> tuple[Network, ...]:
        """The host's own networks. A router's neighbours on the WAN are strangers, so there only its address counts."""
        routed = self.routed()
        has_lan = any(not each.uplink for each in routed)
        networks = (
            ipaddress.ip_network(address.ip) if each.uplink and has_lan else address.network
            for each in routed
            for address in each.addresses
        )
        return tuple(dict.fromkeys(networks))

    def close(self) -> None:
        """Release the sockets."""
        self._questions.close()
        self._changes.close()

    def _drain_changes(self) -> bool:
        changed = False
        while True:
            try:
                self._changes.recv(1)
            except BlockingIOError:
                return changed
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
            changed = True

    def _survey(self) -> dict[str, Interface]:
        addresses, uplinks = self._addresses(), set(self._uplinks())
        found = {}
        for body in ask(self._questions, _GET_LINK, bytes(_LINK.size), netlink.DUMP):
            _, index, flags, _ = _LINK.unpack_from(body)
            values = netlink.attributes(body[_LINK.size :])
            name = values[_LINK_NAME].rstrip(b"\0").decode(errors="replace")
            found[name] = Interface(
                name=name,
                index=index,
                up=flags & (_UP | _RUNNING) == _UP | _RUNNING,
                loopback=bool(flags & _LOOPBACK),
                uplink=index in uplinks,
                master=struct.unpack("=I", values.get(_LINK_MASTER, bytes(4)))[0],
                addresses=tuple(addresses[index]),
            )
        return found

    def _addresses(self) -> dict[int, list[InterfaceAddress]]:
        found = defaultdict(list)
        for body in ask(self._questions, _GET_ADDRESS, bytes(_ADDRESS.size), netlink.DUMP):
            family, prefix, index = _ADDRESS.unpack_from(body)
            values = netlink.attributes(body[_ADDRESS.size :])
            if family in _FAR_AWAY and (packed := values.get(_ADDRESS_LOCAL) or values.get(_ADDRESS_PEER)):
                address = ipaddress.ip_interface((packed, prefix))
                if not address.ip.is_link_local:
                    found[index].append(address)
        return found

    def _uplinks(self) -> Iterator[int]:
        for family, address in _FAR_AWAY.items():
            packed = socket.inet_pton(family, address)
            question = _ROUTE.pack(family, len(packed) * 8) + netlink.attribute(_ROUTE_DESTINATION, packed)
            try:
                routes = ask(self._questions, _GET_ROUTE, question)
            except OSError:  # No default route in this family.
                continue
            for route in routes:
                yield struct.unpack("=I", netlink.attributes(route[_ROUTE.size :]).get(_ROUTE_INTERFACE, bytes(4)))[0]
