import numpy as np
import pytest

from burstwatch.agent.addresses import within
from burstwatch.agent.drill.mix import STAND_IN_NETWORK, Mix
from burstwatch.agent.drill.replay import replay
from burstwatch.agent.flows import SYN, Flows
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import play_flows
from burstwatch.config.detect import PRIVATE_RANGES
from tests.agent.drill.sites import START, record, visitors


def test_the_detector_counts_in_a_replay_what_it_counted_in_the_recording():
    site = Site.draw(np.random.default_rng(1))
    first = record([*background(site, START, START + 100, 10), visitors(5, START, START + 100, answered=False)]).mix
    rates = first.attempts.sum(axis=(2, 3)) / 100

    second = record([replay(rates, first, PRIVATE_RANGES, START, START + 100)]).mix

    total = first.attempts.sum()
    assert second.attempts.sum(axis=(0, 1)) == pytest.approx(first.attempts.sum(axis=(0, 1)), abs=0.04 * total)
    assert second.target_attempts.max() == pytest.approx(first.target_attempts.max(), rel=0.15)
    assert second.port_attempts.max() == pytest.approx(first.port_attempts.max(), rel=0.15)


def test_a_crowd_of_strangers_stays_a_crowd_of_strangers():
    mix = record([visitors(100, START, START + 40)]).mix

    flows = Flows.join(list(play_flows([replay(mix.attempts.sum(axis=(2, 3)) / 40, mix, PRIVATE_RANGES, 0, 10)])))

    clients = flows.src[flows.flags == SYN]
    assert len(np.unique(clients, axis=0)) > 0.9 * len(clients) > 800 and not within(clients, PRIVATE_RANGES).any()


def test_a_cell_that_was_never_recorded_behaves_like_the_site():
    mix = record([visitors(10, START, START + 20)]).mix

    replayed = record([replay(np.full((32, 32), 0.05), mix, PRIVATE_RANGES, START, START + 10)]).mix

    assert replayed.attempts[..., 1].sum() == pytest.approx(512, rel=0.2)


def test_bare_grids_become_local_hosts_that_browse():
    rates = np.full((32, 32), 0.1)

    flows = Flows.join(list(play_flows([replay(rates, Mix.assumed(rates), [STAND_IN_NETWORK], 0, 10)])))

    knocks = flows[flows.flags == SYN]
    assert within(knocks.src, [STAND_IN_NETWORK]).all() and set(knocks.dport) == {443}
    assert len(np.unique(knocks.src, axis=0)) == 32
