"""`burstwatch notify`: a test notification to each receiver."""

import argparse
import json
import logging
import time
from typing import get_args

from burstwatch.agent.commands.asking import add_agent_options, ask_agent
from burstwatch.agent.commands.options import agent_name, settings_from
from burstwatch.agent.outputs.notify.choice import receivers_for
from burstwatch.agent.outputs.notify.trial import Results, Trial, report
from burstwatch.agent.service.control import NoAgent
from burstwatch.config.errors import InputError
from burstwatch.config.notify import Form, NotifySettings, WebhookSettings

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--webhook", metavar="URL", help="try this webhook alone, in place of the agent's receivers")
    parser.add_argument("--format", choices=get_args(Form), help="of --webhook (default: found from its host)")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.format and not args.webhook:
        raise InputError("--format needs --webhook")
    results = (None if args.webhook else _by_the_agent(args)) or _from_here(args)
    if args.json:
        print(json.dumps(results))
        return 2 if any(results.values()) else 0
    report(results)
    return 0


def _by_the_agent(args: argparse.Namespace) -> Results | None:
    """The truer test, since a service has its own user, environment and sandbox."""
    try:
        results: Results | None = ask_agent(args, "notify", begin=True)
    except NoAgent:
        return None
    while results is None:
        time.sleep(POLL_SECONDS)
        results = ask_agent(args, "notify", begin=False)
    if results:
        log.info("sent by the running agent, with the settings that it last loaded")
    else:
        log.warning("the running agent has nobody to notify: reload it once its settings name a receiver")
    return results


def _from_here(args: argparse.Namespace) -> Results:
    settings = settings_from(args)
    try:
        notify = (
            NotifySettings((WebhookSettings(args.webhook, format=args.format),)) if args.webhook else settings.notify
        )
    except ValueError as error:
        raise InputError(f"--webhook: the {error}") from None
    if not notify.wanted:
        raise InputError("there is nobody to notify: give --webhook URL, or --config with a [notify] section")
    return Trial(receivers_for(notify), agent_name(settings)).wait()
