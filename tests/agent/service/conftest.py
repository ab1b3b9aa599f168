import math
import time
from contextlib import closing
from dataclasses import replace

import pytest

from burstwatch.agent.flows import Flows
from burstwatch.agent.service.agent import Agent
from burstwatch.agent.service.live_addon import LiveAddon
from burstwatch.agent.service.registry import ADDONS, Entry
from burstwatch.agent.service.requests import answer
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.sources.live import Source, SourceHealth
from burstwatch.config.settings import Settings
from tests.agent.events import syns
from tests.broker import broker  # noqa: F401
from tests.network import wait_until


class Scripted(Source):
    """A source whose flows and time the test sets."""

    name = "a script"

    def __init__(self, now):
        self.delivered, self.waiting, self.networks = now, Flows.empty(), ()

    def timeout(self):
        return 0

    def read(self):
        flows, self.waiting = self.waiting, Flows.empty()
        return flows

    def health(self):
        return SourceHealth()

    def local_networks(self):
        return self.networks

    def close(self):
        pass


class Site(LiveAddon):
    """An agent in this process, on scripted time. It stands in for the printer, and so has every run's events."""

    def __init__(self, folder):
        self.folder, self.now, self.events, self.agent = folder, math.floor(time.time()), [], None
        self.settings = Settings(name="gw", state=folder)

    def on_incident(self, incident):
        self.events.append(incident)

    def start(self, **changes):
        self.settings = replace(self.settings, **changes)
        self.agent = Agent(
            self.settings, self.folder, json=True, wake=lambda: None, open_source=lambda _: Scripted(self.now)
        )
        self.agent.step()
        return self

    def end(self, *, clean=True):
        agent, self.agent = self.agent, None
        agent.close(clean=clean)
        return self

    def flood(self, seconds=4, rate=500, **options):
        """Returns the events that it brought."""
        self.agent.source.waiting = syns(self.now, seconds, rate, **options)
        return self.wait(seconds)

    def wait(self, seconds):
        before = len(self.events)
        self.agent.source.delivered = self.now = self.now + seconds
        self.agent.step()
        return self.events[before:]

    def until(self, condition):
        return wait_until(lambda: self.agent.step() or condition())

    def ask(self, request, **arguments):
        return answer(self.agent, {"request": request, "arguments": arguments})

    def story(self):
        """Each event, with its incident's number."""
        ids = list(dict.fromkeys(each.id for each in self.events))
        return [(each.event, ids.index(each.id)) for each in self.events if each.event != "update"]


@pytest.fixture
def scribe():
    with closing(Scribe()) as made:
        yield made


@pytest.fixture
def site(tmp_path, monkeypatch):
    (folder := tmp_path / "state").mkdir()
    made = Site(folder)
    monkeypatch.setitem(ADDONS, "printer", Entry(lambda settings, context: made))
    yield made
    if made.agent:
        made.end()
