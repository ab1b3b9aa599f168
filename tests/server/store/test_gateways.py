import itertools

from burstwatch.agent.wire.status import Status
from burstwatch.server.store import gateways
from tests.server.running import gateway
from tests.server.samples import NOW, incident, store, summary

ONLINE, STOPPED, WILL = (Status(state=state, boot="b1") for state in ("online", "stopped", "lost"))


def condition(database, after, name="office"):
    return gateway(database, name, NOW + after).condition


def test_a_gateway_is_silent_after_three_missed_summaries(database):
    store(database, ONLINE, summary(), now=NOW)
    assert [condition(database, after) for after in (39, 41)] == ["online", "silent"]
    store(database, summary(NOW + 50), now=NOW + 60)
    assert condition(database, 61) == "online"


def test_one_that_sends_no_summaries_is_given_two_statuses(database):
    store(database, ONLINE, now=NOW)
    assert [condition(database, after) for after in (140, 160)] == ["online", "silent"]


def test_a_will_means_silent_at_once_until_the_gateway_speaks_again(database):
    store(database, ONLINE, summary(), now=NOW)
    store(database, WILL, now=NOW + 1)
    assert condition(database, 1) == "silent"
    store(database, ONLINE, now=NOW + 2)
    assert condition(database, 2) == "online"


def test_the_will_of_an_earlier_run_changes_nothing(database):
    store(database, Status(state="online", boot="b2"), now=NOW)
    store(database, WILL, now=NOW + 1)
    assert condition(database, 2) == "online"


def test_a_clean_stop_is_never_silence_in_whatever_order_workers_store_it(database):
    for number, order in enumerate(itertools.permutations([(ONLINE, 0.2), (STOPPED, 0.1), (summary(), 0.3)])):
        for item, after in order:
            store(database, item, gateway=f"site{number}", now=NOW + after)
        assert [condition(database, after, f"site{number}") for after in (1, 9000)] == ["stopped", "stopped"]


def test_a_drill_from_a_host_without_an_agent_is_no_silent_gateway(database):
    store(database, incident(drill=True), now=NOW)
    assert condition(database, 9000) == "stopped"


def test_an_enrolled_gateway_is_waiting_until_it_is_heard(database):
    with database.write() as connection:
        gateways.enroll(connection, "office", "hash")
    assert condition(database, 9000) == "waiting"


def test_a_late_summary_does_not_replace_the_current_rate(database):
    store(database, summary(NOW, packets=5000), now=NOW + 12)
    store(database, summary(NOW - 600, packets=10), now=NOW + 13)
    assert gateway(database).pps == 500
