"""Checks of the host itself: conntrack's switches, the clock and the state folder."""

import ctypes
import os
import shlex
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from burstwatch.agent.doctor.finding import Finding
from burstwatch.agent.incident import rfc3339
from burstwatch.agent.sources import conntrack

EARLIEST_TIME = 1_767_225_600  # The start of 2026. This program is younger, so a clock before it was never set.
MIN_FREE_BYTES = 32 << 20  # For the state and its draft, the incidents, and an outbox of the default size.

_UNSYNCHRONIZED = 5  # TIME_ERROR, from adjtimex.
_IN_MEMORY = ("tmpfs", "ramfs")
_SET_CLOCK = "turn on NTP: `timedatectl set-ntp true`, or on OpenWrt `service sysntpd restart`"


def check_accounting(*, used: bool) -> Iterator[Finding]:
    """Whether the connection table counts packets, and tells of short connections."""
    if not used:
        yield Finding("accounting", "skip", "only --conntrack needs the kernel's conntrack accounting")
        return
    if not conntrack.ACCOUNTING.exists():
        yield Finding("accounting", "fail", "the kernel tracks no connections", "modprobe nf_conntrack_netlink")
        return
    off = [switch for switch in conntrack.SWITCHES if conntrack.is_off(switch)]
    for switch in off:
        fix = f"sysctl -w net.netfilter.{switch.name}=1, and put that setting in /etc/sysctl.conf"
        yield Finding("accounting", "warn", conntrack.SWITCHES[switch], fix)
    if not off:
        yield Finding("accounting", "ok", "conntrack counts packets and bytes")


def check_clock() -> Finding:
    """Detection needs no right time, but an incident's time and a certificate's validity do."""
    now = rfc3339(time.time())[:19].replace("T", " ") + " UTC"
    if time.time() < EARLIEST_TIME:
        return Finding("clock", "warn", f"{now} is in the past: incidents get wrong times, and TLS fails", _SET_CLOCK)
    state = _clock_state()
    if state == _UNSYNCHRONIZED:
        return Finding("clock", "warn", f"{now}, but nothing keeps it right", _SET_CLOCK)
    return Finding("clock", "ok", f"{now}, synchronized" if state >= 0 else now)


def check_state(folder: Path) -> Finding:
    """Whether the agent could keep its state there. Nothing is left behind."""
    elsewhere = "choose another with --state"
    # Unlike Path.exists, this raises nothing where a folder may not be entered.
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"\0")
        room = os.statvfs(nearest)
    except PermissionError:
        fix = f"sudo install -d -m 700 -o {os.geteuid()} {shlex.quote(str(folder))}, or {elsewhere}"
        return Finding("state", "fail", f"{folder} cannot be written by this user", fix)
    except OSError as error:
        return Finding("state", "fail", f"{folder} cannot be written: {error.strerror}", elsewhere)
    free = room.f_bavail * room.f_frsize
    if free < MIN_FREE_BYTES:
        fix = f"make room for {MIN_FREE_BYTES >> 20} MB, or {elsewhere}"
        return Finding("state", "warn", f"{folder} has only {free >> 20} MB free", fix)
    if _file_system(nearest) in _IN_MEMORY:
        text = f"{folder} is in memory, so a reboot loses baselines and unsent incidents"
        return Finding("state", "warn", text, "choose a folder on flash or disk with --state")
    can = "can be written" if nearest == folder else "can be made"
    return Finding("state", "ok", f"{folder} {can}, with {free >> 20:,} MB free")


def _clock_state() -> int:
    """The kernel's own verdict, or -1. A `struct timex` of zeros asks, and changes nothing."""
    ask = getattr(ctypes.CDLL(None), "adjtimex", None)
    return int(ask(ctypes.create_string_buffer(512))) if ask else -1


def _file_system(path: Path) -> str:
    mounts = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    path = path.resolve()
    return next((mounts[each] for each in (path, *path.parents) if each in mounts), "")
