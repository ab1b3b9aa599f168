"""The agent as a service of OpenWrt's procd."""

import json
import shlex
from pathlib import Path

from burstwatch.agent.install.files import File, template
from burstwatch.agent.install.needs import Needs
from burstwatch.config.settings import SETTINGS_FILE

SIGN = Path("/sbin/procd")
START = "service burstwatch enable && service burstwatch restart"

_SCRIPT = Path("/etc/init.d/burstwatch")
_SETS = ("bounding", "effective", "permitted", "inheritable", "ambient")


def service_files(needs: Needs) -> list[File]:
    """The init script, its jail's capabilities, and what a firmware upgrade is to keep."""
    lines = {"\tset -- ": shlex.join(map(str, needs.folders)), "\tprocd_set_param command ": shlex.join(needs.command)}
    capabilities = json.dumps(dict.fromkeys(_SETS, needs.capabilities), indent=2)
    return [
        File(_SCRIPT, template("burstwatch.init", lines), 0o755),
        File(SETTINGS_FILE.with_name("capabilities.json"), f"{capabilities}\n"),
        File(Path("/lib/upgrade/keep.d/burstwatch"), f"{SETTINGS_FILE.parent}/\n"),
    ]


def finish(needs: Needs, root: Path) -> None:
    """Nothing is left to do: the script makes the user and the folders at each start, since /var is in memory."""
