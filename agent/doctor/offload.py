"""Finds what carries packets past the places where a source could count them."""

import ctypes
import errno
import fcntl
import socket
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

from burstwatch.agent.doctor.finding import Finding
from burstwatch.agent.formats import netlink
from burstwatch.agent.sources.sockets import ask

MODULES = Path("/sys/module")
# The fast paths of iptables and of the makers of routers' chips, by their kernel modules.
ACCELERATORS = ("xt_FLOWOFFLOAD", "shortcut_fe", "fast_classifier", "qca_nss_ecm", "ecm", "hw_nat", "mtkhnat", "ctf")
# Features that merge a forwarded UDP flow's packets, up to 64 into one.
MERGING = ("rx-gro-list", "rx-udp-gro-forwarding")

_GET_FLOWTABLE = 10 << 8 | 23  # In the nftables subsystem.
_FLOWTABLE_NAME, _FLOWTABLE_FLAGS = 2, 7
_IN_HARDWARE, _COUNTED = 1, 2
_ETHTOOL, _GET_SET_SIZE, _GET_STRINGS, _GET_FEATURES = 0x8946, 0x37, 0x1B, 0x3A
_FEATURE_NAMES, _NAME_BYTES = 4, 32
_OPENWRT = "on OpenWrt: uci set firewall.@defaults[0].{}=0; uci commit; service firewall restart"


def check_offload(interfaces: Sequence[str], *, conntrack: bool) -> list[Finding]:
    """For a capture on these interfaces, or for the connection table."""
    findings = [*_accelerators(), *_merging(interfaces)]
    try:
        findings += judge_flowtables(_flowtables(), conntrack=conntrack)
    except OSError as error:
        if error.errno == errno.EPERM:  # Any other error means a kernel without nftables.
            findings.append(Finding("offloading", "skip", "only root can see whether the firewall offloads flows"))
    return findings or [Finding("offloading", "ok", "nothing was found that hides packets")]


def judge_flowtables(messages: Sequence[bytes], *, conntrack: bool) -> Iterator[Finding]:
    """`messages` are the bodies of the kernel's list of flowtables."""
    for body in messages:
        values = netlink.attributes(body[len(netlink.ANY_FAMILY) :])
        name = values.get(_FLOWTABLE_NAME, b"").rstrip(b"\0").decode(errors="replace")
        flags = int.from_bytes(values.get(_FLOWTABLE_FLAGS, b""))
        if conntrack:
            if not flags & _COUNTED:
                text = f"flowtable {name} forwards established flows without counting them"
                yield Finding("offloading", "warn", text, "add `counter` to the flowtable")
        elif flags & _IN_HARDWARE:
            text = f"flowtable {name} forwards established flows in hardware, where no capture sees them"
            fix = f"use --conntrack, or remove `flags offload` ({_OPENWRT.format('flow_offloading_hw')})"
            yield Finding("offloading", "warn", text, fix)
        else:
            text = f"flowtable {name} takes established flows past bridge, VLAN and PPPoE interfaces"
            fix = f"name the physical ports with --interface, or remove it ({_OPENWRT.format('flow_offloading')})"
            yield Finding("offloading", "warn", text, fix)


def _flowtables() -> list[bytes]:
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, netlink.NETFILTER) as kernel:
        kernel.settimeout(5)
        return ask(kernel, _GET_FLOWTABLE, netlink.ANY_FAMILY, netlink.DUMP)


def _accelerators() -> Iterator[Finding]:
    for module in ACCELERATORS:
        if (MODULES / module).exists():
            text = f"the module {module} is loaded, and may forward established flows unseen"
            yield Finding("offloading", "warn", text, "turn off flow offloading or NAT acceleration on this router")


def _merging(interfaces: Sequence[str]) -> Iterator[Finding]:
    for interface in interfaces:
        try:
            active = [name for name in _features(interface) if name in MERGING]
        except OSError:  # It has vanished, or has no features to tell of.
            continue
        if active:
            text = f"{interface} merges UDP packets, so a flood of one flow is counted too low"
            yield Finding("offloading", "warn", text, f"ethtool -K {interface} {' off '.join(active)} off")


def _features(interface: str) -> list[str]:
    """The names of the features that are on, as `ethtool -k` lists them."""
    sizes = _ethtool(interface, struct.pack("=IIQ", _GET_SET_SIZE, 0, 1 << _FEATURE_NAMES), 4)
    (count,) = struct.unpack("=I", sizes)
    names = _ethtool(interface, struct.pack("=III", _GET_STRINGS, _FEATURE_NAMES, count), count * _NAME_BYTES)
    blocks = -(-count // 32)
    states = _ethtool(interface, struct.pack("=II", _GET_FEATURES, blocks), blocks * 16)
    active = sum(bits << 32 * block for block, (bits,) in enumerate(struct.iter_unpack("=8xI4x", states)))
    listed = (name.rstrip(b"\0").decode() for (name,) in struct.iter_unpack(f"{_NAME_BYTES}s", names))
    return [name for number, name in enumerate(listed) if active >> number & 1]


def _ethtool(interface: str, question: bytes, answer_bytes: int) -> bytes:
    buffer = ctypes.create_string_buffer(question, len(question) + answer_bytes)
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, _ETHTOOL, struct.pack("16sP24x", interface.encode(), ctypes.addressof(buffer)))
    return buffer.raw[len(question) :]
