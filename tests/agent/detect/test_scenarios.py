import pytest

from benchmarks.verdicts import compare, detect, judge_real_file, real_files
from burstwatch.agent.simulate import views
from burstwatch.agent.simulate.scenarios import SCENARIOS, scenario
from burstwatch.config.detect import DetectSettings

VIEWS = {
    "flow export": lambda batches, local: views.flow_records(batches),
    "log": lambda batches, local: views.log_records(batches),
    "inbound only": lambda batches, local: views.one_direction(batches, local),
    "outbound only": lambda batches, local: views.one_direction(batches, local, inbound=False),
    "1 in 10": lambda batches, local: views.sampled(batches, 10),
    "1 in 100": lambda batches, local: views.sampled(batches, 100),
}
QUIET = [name for name, recipe in SCENARIOS.items() if not recipe.alarms]
SHOWN_BY_ALL = ["syn-flood", "ack-flood", "spoofed-udp-flood", "icmp-flood", "dns-amplification", "carpet-flood"]


def verdict(name, seed, view=None):
    case = scenario(name, seed)
    batches = VIEWS[view](case.flows(), case.local) if view else case.flows()
    return compare(detect(batches, DetectSettings(local=case.local), seed), case.expected, timed=not view)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SCENARIOS)
def test_each_flood_is_named_once_and_in_time_and_nothing_else_is(name, seed):
    assert verdict(name, seed).faults == []


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", QUIET)
def test_busy_traffic_stays_quiet_through_every_view(name, view):
    assert verdict(name, 3, view).false == []


@pytest.mark.parametrize("view", ["flow export", "log", "inbound only", "1 in 10"])
@pytest.mark.parametrize("name", SHOWN_BY_ALL)
def test_a_flood_is_found_through_every_view_that_can_show_it(name, view):
    assert verdict(name, 3, view).faults == []


def test_real_floods_are_named_and_real_traffic_stays_quiet(data):
    verdicts = {name: judge_real_file(data, name) for name in real_files(data)}
    assert {name: each.faults for name, each in verdicts.items() if each.faults} == {}
    assert sum(len(each.delays) for each in verdicts.values()) >= 5


def test_the_comparison_notices_each_kind_of_fault():
    case, other = scenario("syn-flood"), scenario("icmp-flood")
    mismatch = compare(detect(case.flows()), other.expected)
    assert len(mismatch.missed) == len(mismatch.false) == 1
