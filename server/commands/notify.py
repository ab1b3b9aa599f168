"""`burstwatch-server notify`: a test notification to each receiver in the settings."""

import argparse
from pathlib import Path

from burstwatch.agent.outputs.notify.choice import receivers_for
from burstwatch.agent.outputs.notify.trial import Trial, report
from burstwatch.config.errors import InputError
from burstwatch.config.notify import WEBHOOK_VARIABLE
from burstwatch.server.commands.options import settings_from
from burstwatch.server.records import FLEET


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="the server's settings")


def run(args: argparse.Namespace) -> None:
    if not (receivers := receivers_for(settings_from(args).notify)):
        raise InputError(
            f"there is nobody to notify: give --config with a [notify] section, or set ${WEBHOOK_VARIABLE}"
        )
    report(Trial(receivers, FLEET).wait())
