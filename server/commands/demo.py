"""`burstwatch-server demo`: the broker, the server and real agents, on simulated traffic and on loopback."""

import argparse
import dataclasses
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from burstwatch.config.errors import InputError
from burstwatch.config.server import Endpoint, ServerSettings, is_loopback
from burstwatch.server.addresses import listen
from burstwatch.server.commands.options import DATABASE_FILE, settings_from
from burstwatch.server.demo import story
from burstwatch.server.demo.cast import Cast
from burstwatch.server.demo.narrator import Narrator
from burstwatch.server.records import FLEET
from burstwatch.server.service import Service, running, stop_signal
from burstwatch.server.store import gateways

POLL_SECONDS = 0.2
PATIENCE_SECONDS = 90  # For the agents to start, and for the fleet's incident. A slow host needs a part of it.
AWAY_SECONDS = 45  # The gateway that went silent comes back this long after the story's end.
FAILED = 1


class _StoppedError(Exception):
    """The viewer has had enough."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = f"for the dashboard (default: {ServerSettings.listen}, or any free port)"
    parser.add_argument("--listen", metavar="HOST:PORT", help=about)
    parser.add_argument(
        "--keep-serving",
        action=argparse.BooleanOptionalAction,
        help="go on after the story, until Ctrl-C (default: only on a terminal)",
    )


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    if not is_loopback(Endpoint.parse(settings.listen).host):
        raise InputError("the demo has no login, so --listen must be on loopback: reach it through `ssh -L`")
    with stop_signal() as asked, closing(Narrator()) as narrator, ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="burstwatch-demo-")))
        settings = dataclasses.replace(
            settings,
            data=folder,
            database=f"sqlite:///{folder / DATABASE_FILE}",  # And never the one in the environment.
            listen=args.listen or _usual_or_free(settings.listen),
            mqtt_listen="127.0.0.1:0",
        )
        service = stack.enter_context(running(settings, [narrator]))
        show = _Show(service, stack.enter_context(closing(Cast(folder))), narrator, asked)
        try:
            return show.play(sys.stdout.isatty() if args.keep_serving is None else args.keep_serving)
        except _StoppedError:
            return 0


def _usual_or_free(usual: str) -> str:
    try:
        listen(Endpoint.parse(usual), "--listen").close()
    except InputError:
        return "127.0.0.1:0"
    return usual


@dataclasses.dataclass(frozen=True)
class _Show:
    service: Service
    cast: Cast
    narrator: Narrator
    asked: threading.Event

    def play(self, keep_serving: bool) -> int:
        say, count = self.narrator.say, len(story.GATEWAYS)
        say(f"Starting a broker, a server and {count} agents. Their traffic is simulated; all else is real.")
        say(f"Dashboard: {self.service.dashboard}", bold=True)
        self.cast.start(self.service.database)
        if not self._watch(time.time() + PATIENCE_SECONDS, lambda: self._online() == count):
            say(f"Only {self._online()} of the {count} agents have connected after {PATIENCE_SECONDS} s.")
            return FAILED
        say(f"Online: {', '.join(story.GATEWAYS)}.")
        is_caught = self._tell_the_story()
        say()
        say(self._outcome())
        if keep_serving:
            say(f"Open {self.service.dashboard} to look around. Ctrl-C ends the demo.", bold=True)
            say()
            self._watch(time.time() + AWAY_SECONDS)
            self.cast.start_one(story.CLOGGED)
            self._watch(float("inf"))
        return 0 if is_caught else FAILED

    def _tell_the_story(self) -> bool:
        start = self.narrator.start = time.time()
        self.cast.begin(start)
        for scene in story.scenes(start):
            self._watch(scene.time)
            self.narrator.scene(scene)
            if scene.time == start + story.SILENCE:
                self.cast.cut_off(story.CLOGGED)
        return self._watch(time.time() + PATIENCE_SECONDS, lambda: any(e.agent == FLEET for e in self.narrator.opened))

    def _outcome(self) -> str:
        agents = [incident.agent for incident in self.narrator.opened]
        spared = "" if story.TESTING in agents else " The speed test raised none."
        fleet_wide = agents.count(FLEET)
        return f"Incidents: {len(agents) - fleet_wide} from gateways, and {fleet_wide} from the fleet's sum.{spared}"

    def _online(self) -> int:
        with self.service.database.read() as connection:
            return gateways.census(connection, time.time()).get("online", 0)

    def _watch(self, deadline: float, is_done: Callable[[], bool] = lambda: False) -> bool:
        """Print what arrives. False if the deadline came first."""
        while True:
            self.narrator.report(self.service.database)
            self.cast.check()
            if (done := is_done()) or time.time() >= deadline:
                return done
            if self.asked.wait(POLL_SECONDS):
                raise _StoppedError
