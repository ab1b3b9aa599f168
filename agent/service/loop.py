"""The life of `burstwatch run`: start, wait, step, reload on SIGHUP, and stop on SIGTERM or SIGINT."""

import functools
import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from burstwatch.agent.service.agent import Agent, Opener
from burstwatch.agent.service.bell import Bell
from burstwatch.agent.service.control import ControlSocket
from burstwatch.agent.service.folder import Claim, state_folder
from burstwatch.agent.service.heap import Heap
from burstwatch.agent.service.requests import answer
from burstwatch.agent.service.systemd import Notifier
from burstwatch.agent.sources.live import open_sources
from burstwatch.config.settings import Settings

log = logging.getLogger(__name__)

LONGEST_WAIT = 1  # Seconds, whatever the source says.
_STOPS = {signal.SIGTERM, signal.SIGINT}


def run_agent(read_settings: Callable[[], Settings], *, json: bool, open_source: Opener = open_sources) -> None:
    """Watch until told to stop. Raises InputError if the agent cannot start."""
    with ExitStack() as stack:
        bell, systemd, heap = stack.enter_context(closing(Bell())), Notifier(), Heap()
        caught = stack.enter_context(_catching(bell))
        settings = read_settings()
        folder = state_folder(settings)
        stack.enter_context(closing(Claim(folder)))
        agent = Agent(settings, folder, json=json, wake=bell.ring, open_source=open_source)
        stack.push(lambda failure, *_: agent.close(clean=failure is None))
        control = stack.enter_context(closing(ControlSocket(folder, bell.ring)))
        respond = functools.partial(answer, agent)
        log.info("watching %s as %s, with its state in %s", agent.source.name, settings.name, folder)
        systemd.ready(agent.source.name)
        while not caught & _STOPS:
            agent.step()
            control.serve(respond)
            if signal.SIGHUP in caught:
                caught.discard(signal.SIGHUP)
                systemd.reloading()
                agent.reload(read_settings)
                systemd.ready(agent.source.name)
            systemd.alive()
            heap.tend()
            bell.wait(min(agent.source.timeout(), LONGEST_WAIT), agent.source.descriptors())
        systemd.stopping()
    log.info("stopped")


@contextmanager
def _catching(bell: Bell) -> Iterator[set[int]]:
    """The signals that have come. They are acted on between steps, so that none cuts a step in two."""
    caught: set[int] = set()

    def catch(number: int, frame: object) -> None:
        caught.add(number)
        bell.ring()

    before = {number: signal.signal(number, catch) for number in (*_STOPS, signal.SIGHUP)}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
