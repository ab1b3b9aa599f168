"""From packets to the fleet's verdict, through each site's own detector and summaries."""

import numpy as np

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.outputs.summaries import Summarizer
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import play_flows
from burstwatch.agent.watch import Watch
from burstwatch.server.demo import story
from burstwatch.server.fleet import floods
from tests.server.running import Heard, rows
from tests.server.samples import HASHES, NOW, published, store

NAMES = [f"site{number:02}" for number in range(50)]


def test_fifty_sites_that_raise_no_alarm_raise_one_together(sqlite_database):
    alarms, messages = Heard(), []
    for number, name in enumerate(NAMES):
        site, summaries = Site.draw(np.random.default_rng(number)), []
        watch = Watch(Pipeline(), [alarms, Summarizer(summaries.append, seed=7)], agent=name, boot="b")
        traffic = [*background(site, NOW, NOW + 40), story.bot(site, NOW + 20 + number / 10, rate=20)]
        for flows in play_flows(traffic, number, NOW + 40):
            watch.feed(flows)
        watch.finish()
        messages += [published(summary, name) for summary in summaries]
    assert alarms.events == []

    store(sqlite_database, *messages)
    with sqlite_database.write() as connection:
        floods.detect(connection, HASHES, NOW)
    (found,) = rows(sqlite_database, "incidents")
    assert (found.target, found.kind, found.start, found.gateways) == (story.VICTIM, "syn_flood", NOW + 20, NAMES)
    assert 900 < found.record["pps"] < 1100
