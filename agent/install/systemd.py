"""The agent as a service of systemd."""

import contextlib
import grp
import os
import re
import stat
import subprocess
from collections.abc import Iterable
from pathlib import Path

from burstwatch.agent.install.files import File, template, under
from burstwatch.agent.install.needs import USER, Needs
from burstwatch.agent.service.folder import SYSTEM_FOLDER
from burstwatch.config.errors import InputError
from burstwatch.config.settings import SETTINGS_FILE

SIGN = Path("/etc/systemd/system")
START = "sudo systemctl daemon-reload && sudo systemctl enable burstwatch && sudo systemctl restart burstwatch"

_USERS = Path("/etc/sysusers.d/burstwatch.conf")
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # By ProtectHome and PrivateTmp.


def service_files(needs: Needs) -> list[File]:
    """The unit, and the line that makes its user."""
    capabilities = " ".join(needs.capabilities)
    # A mount of the log itself would go on showing the old file once that is replaced.
    read = [*needs.code, *(path.parent if path == needs.log else path for path in needs.files)]
    hidden = [path for path in dict.fromkeys(read) if any(map(path.is_relative_to, _HIDDEN))]
    lines = {
        "ExecStart=": " ".join(map(_word, needs.command)),
        "SupplementaryGroups=": " ".join(_groups(needs)),
        "CapabilityBoundingSet=": capabilities,
        "AmbientCapabilities=": capabilities,
        "RestrictAddressFamilies=": "AF_UNIX AF_INET AF_INET6 AF_NETLINK" + " AF_PACKET" * ("RAW" in capabilities),
        "BindReadOnlyPaths=": _mounts(hidden),
        "BindPaths=": _mounts(_own_folders(needs)),
    }
    return [
        File(SIGN / "burstwatch.service", template("burstwatch.service", lines)),
        File(_USERS, f'u {USER} - "burstwatch flood detector" {SYSTEM_FOLDER}\n'),
    ]


def finish(needs: Needs, root: Path) -> None:
    """Make the service's user, let it read the settings, and give it its folders. Raises InputError."""
    words = ["systemd-sysusers", *([f"--root={root}"] if root != Path("/") else []), str(under(root, _USERS))]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    accounts = under(root, Path("/etc/passwd"))
    found = not done.returncode and re.search(rf"(?m)^{USER}:[^:]*:(\d+):(\d+):", accounts.read_text(errors="replace"))
    if not found:
        raise InputError(f"{accounts}: the user {USER} could not be made: {done.stderr.strip()}")
    user, group = int(found[1]), int(found[2])
    for path in (SETTINGS_FILE.parent, SETTINGS_FILE):
        os.chown(under(root, path), -1, group)
    for folder in _own_folders(needs):
        place = under(root, folder)
        place.mkdir(0o700, parents=True, exist_ok=True)
        for path in (place.resolve(), *place.rglob("*")):
            os.lchown(path, user, group)


def _own_folders(needs: Needs) -> list[Path]:
    """Those that systemd does not provide."""
    return [folder for folder in needs.folders if not folder.is_relative_to(SYSTEM_FOLDER)]


def _groups(needs: Needs) -> list[str]:
    """The groups that let the service read a log such as Suricata's. Never root's."""
    names = set()
    for path, anyone in ((needs.log, stat.S_IROTH), (needs.log.parent, stat.S_IXOTH)) if needs.log else ():
        with contextlib.suppress(OSError, KeyError):
            if not (found := path.stat()).st_mode & anyone and found.st_gid:
                names.add(grp.getgrgid(found.st_gid).gr_name)
    return sorted(names)


def _mounts(paths: Iterable[Path]) -> str:
    # With the dash, a missing file gets the agent's clear message, and not a failure to mount.
    return " ".join(f"-{_word(str(path))}" for path in paths)


def _word(text: str) -> str:
    if re.search(r"""["'\\$]""", text):
        raise InputError(f"{text}: a path in a unit cannot hold a quote, a backslash or a dollar sign")
    text = text.replace("%", "%%")
    return text if re.fullmatch(r"[\w/.%+-]+", text, re.ASCII) else f'"{text}"'
