import pytest

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import UDP
from burstwatch.config.detect import DetectSettings
from tests.agent.detect.traffic import STRANGER, T0, VICTIM, closed, connections, merged, packets, steady

DAY = 86_400


def job(night, rate=1000, src=STRANGER, dport=514):
    return packets(steady(rate, night * DAY, 10), src, proto=UDP, sport=40_000, dport=dport, size=300)


def watch(pipeline, flows):
    return closed(pipeline.feed(flows) + pipeline.advance(flows.time[-1] + 100))


@pytest.fixture
def taught():
    """Has been told that the job is normal, and has been restarted since."""
    pipeline, restarted = Pipeline(), Pipeline()
    (incident,) = watch(pipeline, job(0))
    pipeline.feedback(incident, "normal")
    restarted.restore(pipeline.state())
    return restarted


def test_a_job_called_normal_stays_quiet_night_after_night(taught):
    assert [watch(taught, job(night, rate)) for night, rate in ((1, 900), (2, 1500), (30, 1000))] == [[], [], []]


@pytest.mark.parametrize("change", [{"rate": 5000}, {"src": "203.0.113.9"}, {"dport": 80}])
def test_the_exception_is_narrow(taught, change):
    assert [incident.target for incident in watch(taught, job(1, **change))] == [VICTIM]


def test_a_real_flood_on_the_same_host_alarms_during_the_job(taught):
    (incident,) = watch(taught, merged(job(1), packets(steady(200, DAY + 2, 6))))
    assert (incident.kind, incident.target, incident.pps) == ("syn_flood", VICTIM, pytest.approx(200, rel=0.05))


def test_an_exception_can_be_listed_and_revoked(taught):
    (exemption,) = taught.exemptions()
    assert exemption.describe() == f"udp_flood on {VICTIM} port 514 from {STRANGER}, up to 2,000 packets/s"
    assert (taught.revoke(exemption.id), taught.revoke(exemption.id)) == (True, False)
    assert len(watch(taught, job(1))) == 1


def test_attack_takes_normal_back():
    pipeline = Pipeline()
    (incident,) = watch(pipeline, job(0))
    pipeline.feedback(incident, "normal")
    pipeline.feedback(incident, "attack")
    assert len(watch(pipeline, job(1))) == 1


@pytest.mark.parametrize(("detectors", "caught"), [(("midas-f", "sess"), 1), (("midas-f",), 0)])
def test_after_attack_sess_lets_a_smaller_rise_on_that_host_alarm(detectors, caught):
    pipeline = Pipeline(DetectSettings(detectors=detectors))
    events = pipeline.feed(merged(connections(steady(60, 0, 110)), connections(steady(600, 60, 5))))
    pipeline.feedback(closed(events)[0], "attack")
    smaller = merged(connections(steady(60, 110, 10)), connections(steady(100, 112, 5)))
    assert smaller.time[0] >= T0 + 110
    assert len(watch(pipeline, smaller)) == caught
