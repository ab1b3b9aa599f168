"""One of the demo's gateways: the real agent, on a source that plays simulated traffic in real time.

The demo runs it as `python -m burstwatch.server.demo.gateway SETTINGS`. A line on standard input gives the story's
start, and the end of that input stops the agent, so that it cannot outlive the demo.
"""

import dataclasses
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from burstwatch.agent.flows import Flows
from burstwatch.agent.service.loop import run_agent
from burstwatch.agent.simulate.traffic import play_flows
from burstwatch.agent.sources.beat import Beat
from burstwatch.agent.sources.live import Source, SourceHealth
from burstwatch.config.schema import load
from burstwatch.config.settings import Settings
from burstwatch.server.demo import story

BATCH_SECONDS = 0.5
STRETCH_SECONDS = 600  # Everyday traffic is drawn for this long at a time.


class _Playing:
    """Batches in order of time, handed over no earlier than they happen."""

    def __init__(self, batches: Iterator[Flows]) -> None:
        self._batches = batches
        self._held = next(batches, None)

    def until(self, now: float) -> Iterator[Flows]:
        while self._held is not None:
            cut = int(np.searchsorted(self._held.time, now))
            yield self._held[:cut]
            if cut < len(self._held):
                self._held = self._held[cut:]
                return
            self._held = next(self._batches, None)


class Simulated(Source):
    """Everyday traffic from now on, and the site's part in the story once `begin` is called."""

    def __init__(self, gateway: str) -> None:
        self.name = "simulated traffic"
        self.delivered = time.time()
        self._gateway = gateway
        self._beat = Beat(BATCH_SECONDS)
        self._seen = 0
        self._playing = [_Playing(self._everyday())]

    def begin(self, start: float) -> None:
        """Start the story, from any thread."""
        self._playing = [*self._playing, _Playing(play_flows(story.plot(self._gateway, start)))]

    def timeout(self) -> float:
        return self._beat.remaining()

    def read(self) -> Flows:
        if not self._beat.struck():
            return Flows.empty()
        self.delivered = time.time()
        flows = Flows.join([batch for playing in self._playing for batch in playing.until(self.delivered)])
        self._seen += len(flows)
        return flows[np.argsort(flows.time, kind="stable")]

    def health(self) -> SourceHealth:
        return SourceHealth(seen=self._seen)

    def close(self) -> None:
        self._playing = []

    def _everyday(self) -> Iterator[Flows]:
        while True:
            since, until = self.delivered, self.delivered + STRETCH_SECONDS
            seed = int(since) * len(story.GATEWAYS) + story.GATEWAYS.index(self._gateway)
            yield from play_flows(story.everyday(self._gateway, since, until), seed, until)


def _follow_the_demo(source: Simulated) -> None:
    # The file's own descriptor is read: a thread that holds the lock of `sys.stdin` would abort Python's exit.
    while line := os.read(sys.stdin.fileno(), 64):
        source.begin(float(line))
    os.kill(os.getpid(), signal.SIGTERM)


def main(path: Path) -> None:
    """Run the agent with these settings, and its state beside them."""
    settings = dataclasses.replace(load(path, Settings), state=path.with_suffix(""))
    source = Simulated(str(settings.name))
    threading.Thread(target=_follow_the_demo, args=[source], daemon=True).start()
    run_agent(lambda: settings, json=True, open_source=lambda _: source)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
