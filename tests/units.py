"""Checks of a systemd unit that need no running systemd, and that change nothing outside the test's own namespaces."""

import functools
import os
import re
import shlex
import shutil
import subprocess
from collections import defaultdict

import pytest

needs_systemd = pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("systemd-analyze", "systemd-sysusers", "strace"))),
    reason="needs root, systemd and strace",
)

_DISPENSABLE = "mbind"  # The filter refuses it, and so does strace here.
# As the unit has it: homes and /tmp are empty but for the listed paths, and only the state can be written.
_MOUNTS = """set -e
mount -t tmpfs tmpfs /mnt
mkdir -p /mnt/root /mnt/home /mnt/tmp /mnt/var/lib /mnt/etc
mount --bind "$ROOT/var/lib" /mnt/var/lib
mount --bind -o ro "$ROOT/etc" /mnt/etc
for path in $SHOWN; do mkdir -p "/mnt$path"; mount --bind -o ro "$path" "/mnt$path"; done
for path in /root /home /tmp /var/lib /etc; do mount --no-mtab --rbind "/mnt$path" "$path"; done
mount --no-mtab -o remount,bind,ro /
cd /
exec "$@"
"""


def directives(unit):
    """Each key of a unit, with the words of all its lines."""
    words = defaultdict(list)
    for key, value in re.findall(r"(?m)^(\w+)=(.*)", unit.read_text()):
        words[key] += shlex.split(value)
    return words


def complaints(unit):
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", unit], capture_output=True, text=True)
    return [line for line in (done.stdout + done.stderr).splitlines() if unit.name in line or done.returncode]


def exposure(unit):
    """systemd's own grade, from 0 for the most confined to 10."""
    report = subprocess.run(["systemd-analyze", "security", "--offline=yes", unit], capture_output=True, text=True)
    return float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report.stdout)[1])


def start_confined(host, unit, root, user, **options):
    """Start the unit's command under strace, with its capabilities, as the numbered user, on `root`'s files."""
    keys = directives(unit)
    state = root / "var/lib" / keys["StateDirectory"][0]
    state.mkdir(0o700, parents=True)
    os.chown(state, user, user)
    granted = ",".join(["-all", *(f"+{name[4:].lower()}" for name in keys["AmbientCapabilities"])])
    shown = " ".join(path.lstrip("-") for path in keys["BindReadOnlyPaths"])
    return host.start(
        *("env", f"ROOT={root}", f"SHOWN={shown}", f"STATE_DIRECTORY=/var/lib/{state.name}", "HOME=/"),
        *("unshare", "--mount", "--propagation=private", "sh", "-c", _MOUNTS, "sh"),
        *("setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", "--no-new-privs"),
        *(f"--{each}={granted}" for each in ("inh-caps", "ambient-caps", "bounding-set")),
        *("strace", "--daemonize", "--follow-forks", "--quiet=all", f"--output=/var/lib/{state.name}/trace"),
        f"--inject={_DISPENSABLE}:error={keys['SystemCallErrorNumber'][0]}",
        *keys["ExecStart"],
        **options,
    )


def forbidden(unit, root):
    """What the confined command did that the unit's filters would have refused."""
    keys = directives(unit)
    trace = (root / "var/lib" / keys["StateDirectory"][0] / "trace").read_text(errors="replace")
    allowed = frozenset()
    for line in re.findall(r"(?m)^SystemCallFilter=(.*)", unit.read_text()):
        change = allowed.difference if line.startswith("~") else allowed.union
        allowed = change(*map(_calls, line.lstrip("~").split()))
    calls = set(re.findall(r"(?m)^\d+ +(\w+)\(", trace))
    assert {"execve", "socket"} <= calls
    families = set(re.findall(r" socket\((AF_\w+)", trace)) - set(keys["RestrictAddressFamilies"])
    writable_code = set(re.findall(r" (mmap(?=\(.*PROT_WRITE\|PROT_EXEC)|mprotect(?=\(.*PROT_EXEC))", trace))
    return calls - allowed - {_DISPENSABLE} | families | writable_code


@functools.cache
def _calls(group):
    if not group.startswith("@"):
        return {group}
    listing = subprocess.run(["systemd-analyze", "syscall-filter", group], capture_output=True, text=True, check=True)
    names = re.findall(r"(?m)^ +([@\w-]+)$", listing.stdout)
    return frozenset().union(*map(_calls, names))
