"""The `burstwatch-server` command."""

import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec

from burstwatch.agent.console import BAD_INPUT, dispatch

COMMANDS = {
    "demo": "watch a small simulated fleet catch two floods",
    "serve": "run the broker, the fleet's detection and the dashboard",
    "enroll": "make a gateway's credentials, and print its settings",
    "revoke": "shut a gateway out",
    "publish": "send a model to one gateway, or to all",
    "notify": "send a test notification to the receivers in the settings",
    "mosquitto": "write the settings, passwords and certificate for Mosquitto",
    "user": "add, list or remove the people who can log in",
    "token": "add, list or remove the tokens of programs",
}
_PACKAGES = ("sqlalchemy", "alembic", "amqtt", "fastapi", "uvicorn", "jinja2", "cryptography")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return its exit status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # No matrix here is large enough to share out.
    if missing := [name for name in _PACKAGES if not find_spec(name)]:
        advice = "install burstwatch with the extra [server]"
        print(f"burstwatch-server: error: {missing[0]} is missing: {advice}", file=sys.stderr)
        return BAD_INPUT
    about = "Gives one view of a fleet of gateways, and finds the attacks that no single one can see."
    return dispatch("burstwatch-server", about, "burstwatch.server.commands", COMMANDS, argv)
