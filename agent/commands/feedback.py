"""`burstwatch feedback`: tell the running agent what an incident was, and list or revoke the exceptions that made."""

import argparse
import json
import logging
from typing import Any

from burstwatch.agent.commands.asking import add_agent_options, ask_agent
from burstwatch.agent.console import printable
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import headline
from burstwatch.config.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("id", nargs="?", metavar="ID", help="an id from `burstwatch incidents`, or its beginning")
    parser.add_argument(
        "verdict",
        nargs="?",
        type=str.lower,
        choices=("normal", "attack"),
        help="normal keeps just such traffic quiet from now on; attack confirms the alarm, and undoes a normal",
    )
    choice.add_argument("--list", action="store_true", help="list the exceptions that `normal` has made")
    choice.add_argument("--revoke", metavar="ID", help="remove an exception")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.list:
        answers = ask_agent(args, "exceptions")
        lines = [f"{each['id']}  {each['text']}" for each in answers] or ["No exceptions."]
    else:
        if args.revoke is None and not args.verdict:
            raise InputError(f"say what the incident was: `burstwatch feedback {args.id} normal`, or attack")
        answer, lines = _judge(args) if args.revoke is None else _revoke(args)
        if problem := answer.pop("problem"):
            log.warning("%s", problem)
        answers = [answer]
    for line in map(json.dumps, answers) if args.json else lines:
        print(printable(line))


def _judge(args: argparse.Namespace) -> tuple[Any, list[str]]:
    answer = ask_agent(args, "feedback", id=args.id, verdict=args.verdict)
    what = headline(Incident.from_record(answer["incident"]))
    lines = [f"Marked as {'normal' if args.verdict == 'normal' else 'an attack'}: {what}"]
    if exception := answer["exception"]:
        lines += [f"Quiet from now on: {exception['text']}", f"To undo: burstwatch feedback --revoke {exception['id']}"]
    return answer, lines


def _revoke(args: argparse.Namespace) -> tuple[Any, list[str]]:
    answer = ask_agent(args, "revoke", id=args.revoke)
    return answer, [f"Revoked: {answer['exception']['text']}"]
