"""`burstwatch scan`: the detector on files."""

import argparse
import logging
import secrets
import sys
from contextlib import ExitStack, closing

from burstwatch.agent.addon import Addon
from burstwatch.agent.commands.options import add_common, agent_name, settings_from
from burstwatch.agent.commands.reading import add_reading, read_options
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.outputs.terminal import JsonLines, Report
from burstwatch.agent.outputs.totals import Totals
from burstwatch.agent.sources.files import read_flows
from burstwatch.agent.watch import Watch
from burstwatch.config.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="captures or flow logs, in order; - is standard input")
    add_common(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> None:
    settings = settings_from(args)
    # Without a broker the run needs no name of its own, and the same file then gives the very same lines.
    name, boot = agent_name(settings), secrets.token_hex(6) if settings.mqtt.broker else "scan"
    totals = Totals()
    addons: list[Addon] = [totals, JsonLines(sys.stdout) if args.json else Report(sys.stdout, events=["close"])]
    with ExitStack() as stack:
        if settings.model.path:
            from burstwatch.agent.behaviour.addon import ModelAddon

            addons.append(stack.enter_context(closing(ModelAddon(settings))))
        if settings.mqtt.broker:
            from burstwatch.agent.outputs.mqtt import replay_output

            addons.append(stack.enter_context(closing(replay_output(settings, agent=name, boot=boot))))
        watch = Watch(Pipeline(settings.detect), addons, agent=name, boot=boot)
        try:
            for flows in read_flows(args.files, args.format, True, options=read_options(args), forwarded_once=True):
                watch.feed(flows)
        except (InputError, KeyboardInterrupt):
            watch.finish()  # What came before the damage is still reported.
            raise
        watch.finish()
        if args.json:
            log.info("%s", totals.describe())
        else:
            print(totals.describe())
