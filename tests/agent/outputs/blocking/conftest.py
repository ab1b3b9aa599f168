"""The detector and the blocker on scripted traffic, with a made-up site and no kernel."""

from dataclasses import replace

import pytest

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.outputs.blocking import addon
from burstwatch.agent.outputs.blocking.firewall import Reading
from burstwatch.agent.outputs.blocking.site import Site
from burstwatch.agent.watch import Watch
from burstwatch.config.block import BlockSettings
from burstwatch.config.schema import parse_network
from burstwatch.config.settings import Settings
from tests.agent.detect.traffic import T0, everyday, merged

GATEWAY, RESOLVER, HOME_RESOLVER = "203.0.113.1", "9.9.9.9", "192.168.1.53"


def networks(*texts):
    return tuple(map(parse_network, texts))


SITE = Site(
    own=networks(GATEWAY, "192.168.1.1"),
    inside=networks("192.168.1.0/24", "fd00:7::/64"),
    inner=(1,),
    spared=tuple((each, "needed") for each in networks(GATEWAY, "192.168.1.1", RESOLVER, HOME_RESOLVER)),
)


class Paper:
    """Stands in for the firewall."""

    problem, reading, script = None, Reading(), ""

    def keep(self, script, seconds):
        self.script = script

    def close(self):
        pass


class Guarded(addon.Blocker):
    def __init__(self, settings):
        super().__init__(settings)
        self.watch, self.events, self.second = Watch(Pipeline(settings.detect), [self], agent="gw", boot="b"), [], 0
        self.firewall = self._firewall
        self.on_detector(self.watch.pipeline)
        self.configure(settings)

    def on_incident(self, incident):
        self.events.append(incident)

    def play(self, seconds, *traffic, dropping=0):
        """Go on for some seconds, a batch each, with counters that show so many drops a second. Returns the blocks."""
        flows = merged(everyday(self.second, seconds), *traffic)
        for _ in range(seconds):
            self.watch.feed(flows[(flows.time >= T0 + self.second) & (flows.time < T0 + self.second + 1)])
            self.second += 1
            if self.firewall:
                self.firewall.reading = Reading({}, dict.fromkeys(self._blocks, dropping))
            self.watch.advance(T0 + self.second)
        return [block["text"] for block in self.listing()["blocks"]]

    def story(self):
        return [(each.event, each.target) for each in self.events if each.event != "update"]


@pytest.fixture
def guarded(monkeypatch):
    """Makes a blocker with these [block] settings."""
    monkeypatch.setattr(addon, "Firewall", Paper)
    monkeypatch.setattr(Site, "survey", lambda allowed, brokers: replace(SITE, allowed=tuple(allowed)))
    return lambda settings=None, **block: Guarded(
        replace(settings or Settings(), block=BlockSettings(**{"mode": "on"} | block))
    )
