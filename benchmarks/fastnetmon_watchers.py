"""The two detectors of `benchmarks.fastnetmon`, each started on a gateway's wan0 and observed from outside."""

import contextlib
import json
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.conftest import ROOT
from tests.network import Host, wait_until

UNPACKED = ROOT / "build" / "debian" / "fastnetmon"
LAN_NETWORK = "192.168.7.0/24"


@dataclass(frozen=True)
class Watcher:
    """`alarms` gives the time and the address of each alarm so far."""

    name: str
    process: psutil.Process
    alarms: Callable[[], list[tuple[float, str]]]

    def cpu(self) -> float:
        """Seconds so far, of all its threads."""
        return sum(self.process.cpu_times()[:2])

    def is_at_rest(self) -> bool:
        """Whether it has finished starting, by its use of the next two seconds."""
        return self.process.cpu_percent(2) < 2

    def megabytes(self, field: str) -> float:
        """A line of the kernel's status, such as VmRSS."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def fastnetmon_settings(defaults: str, folder: Path) -> str:
    """Debian's file, told where to look and to write, and not to report its usage. Detection stays as it is."""
    changes = {
        "disable_usage_report": "on",
        "mirror_afpacket": "on",
        "interfaces": "wan0",
        "networks_list_path": folder / "networks",
        "white_list_path": folder / "allowed",
        "notify_script_path": folder / "notify",
        "pid_path": folder / "pid",
        "cli_stats_file_path": folder / "screen",
        "cli_stats_ipv6_file_path": folder / "screen6",
    }
    for key, value in changes.items():
        defaults, count = re.subn(rf"(?m)^{key} *=.*", f"{key} = {value}", defaults)
        if count != 1:
            raise SystemExit(f"FastNetMon's settings have {count} lines for {key}, so it is not started")
    return defaults


def start_fastnetmon(gateway: Host, folder: Path) -> Watcher:
    """Unpacked and not installed, since the package would start a service that reports its usage."""
    architecture = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    subprocess.run([ROOT / ".ci" / "unpack-debian", architecture, UNPACKED, "fastnetmon"], check=True)
    settings, log, calls = folder / "fastnetmon.conf", folder / "fastnetmon.log", folder / "calls"
    settings.write_text(fastnetmon_settings((UNPACKED / "etc" / "fastnetmon.conf").read_text(), folder))
    (folder / "networks").write_text(f"{LAN_NETWORK}\n")
    (folder / "notify").write_text(f'#!/bin/sh\necho "$(date +%s.%N) $1 $4" >>{calls}\ncat >/dev/null\n')
    (folder / "notify").chmod(0o755)
    for path in (log, calls, folder / "allowed"):
        path.touch()
    libraries = next(UNPACKED.glob("usr/lib/*-linux-*"))
    # No setting moves its reports out of /var/log, so it gets one of its own.
    private = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /var/log && exec "$@"', "sh")
    program = ("env", f"LD_LIBRARY_PATH={libraries}", UNPACKED / "usr" / "sbin" / "fastnetmon")
    flags = ("--configuration_file", settings, "--log_file", log)
    process = gateway.start(*private, *program, *flags, stdout=subprocess.DEVNULL)
    wait_until(lambda: "fastnetmon" in gateway.run("ss", "--packet", "--processes") or process.poll() is not None)
    assert process.poll() is None, log.read_text()

    def alarms() -> list[tuple[float, str]]:
        return [(float(at), address) for at, address in re.findall(r"(?m)^(\S+) (\S+) ban$", calls.read_text())]

    return Watcher("FastNetMon", psutil.Process(process.pid), alarms)


@contextlib.contextmanager
def burstwatch(gateway: Host, folder: Path) -> Iterator[Watcher]:
    """Every incident that it opens counts as an alarm, of whatever kind and severity."""
    words = (sys.executable, "-m", "burstwatch.agent", "run", "--json", "--interface", "wan0")
    # An installed package has its byte code, so a first call compiles it.
    compiled = ("env", "-u", "PYTHONDONTWRITEBYTECODE", f"PYTHONPYCACHEPREFIX={folder / 'compiled'}")
    gateway.run(*compiled, *words, "--help")
    process = gateway.start(*compiled, *words, "--state", folder / "state", stdout=subprocess.PIPE)
    opened: list[tuple[float, str]] = []

    def listen() -> None:
        for event in map(json.loads, process.stdout):
            if event["event"] == "open":
                opened.append((time.time(), event["target"]))

    listener = threading.Thread(target=listen)
    listener.start()
    try:
        wait_until((folder / "state" / "control.sock").exists, 60)
        yield Watcher("burstwatch", psutil.Process(process.pid), opened.copy)
    finally:
        process.kill()
        listener.join()
