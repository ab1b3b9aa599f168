import random

import pytest

from burstwatch.agent.wire.buckets import Buckets
from burstwatch.server.fleet import floods
from burstwatch.server.store import incidents
from tests.server.running import rows
from tests.server.samples import HASHES, NOW, published, store, summary

VICTIM, POPULAR = "203.0.113.80", "198.51.100.53"
NAMES = [f"site{number:02}" for number in range(50)]
CALM, FLOOD = {POPULAR: (2, 300)}, {POPULAR: (2, 300), VICTIM: (200, 0)}


def window(number, attempts, names=NAMES, **options):
    payload = published(summary(NOW + 10 * number, attempts, **options))[1]
    return [(f"burstwatch/{name}/summary", payload) for name in names]


def detect(database, *batches, now=NOW):
    """Store each batch as some worker would, and judge after each. Returns the incidents as they stand."""
    for batch in batches or [[]]:
        store(database, *batch, now=now)
        with database.write() as connection:
            floods.detect(connection, HASHES, now)
    return rows(database, "incidents")


def test_fifty_gateways_at_twenty_packets_a_second_raise_one_incident(database):
    (row,) = detect(database, *(window(number, CALM if number < 2 else FLOOD) for number in range(6)))
    assert (row.agent, row.target, row.kind, row.open, row.gateways) == ("fleet", VICTIM, "syn_flood", True, NAMES)
    assert (row.start, row.record["pps"], row.record["port"], row.record["source_count"]) == (NOW + 20, 1000, 443, 50)
    assert row.record["reason"] == (
        f"50 gateways (site00, site01, site02 and 47 more) together sent 1,000 unanswered packets/s to {VICTIM}, "
        "about 20 each; usual is 0."
    )


def test_the_result_is_the_same_however_summaries_are_dealt_out_and_repeated(database):
    messages = [message for number in range(4) for message in window(number, FLOOD if number else CALM)]
    messages += messages[::3]
    random.Random(0).shuffle(messages)
    (row,) = detect(database, *(messages[first : first + 30] for first in range(0, len(messages), 30)))
    assert (row.target, row.start, row.record["pps"], row.gateways) == (VICTIM, NOW + 10, 1000, NAMES)
    assert [row.gateways for row in rows(database, "windows")] == [50] * 4


def test_it_closes_when_the_flood_has_ended_and_a_later_flood_is_another(database):
    detect(database, window(0, FLOOD))
    assert detect(database, window(1, CALM), now=NOW + 30)[0].open
    (row,) = detect(database, now=NOW + 40)
    assert (row.open, row.record["end"]) == (False, "2027-01-15T08:00:10.000Z")
    assert [row.open for row in detect(database, window(60, FLOOD), now=NOW + 600)] == [False, True]


def test_a_long_flood_does_not_become_usual(sqlite_database):
    for number in range(40):
        found = detect(sqlite_database, window(number, FLOOD, NAMES[:12]), now=NOW + 10 * number)
    assert [(row.open, row.time) for row in found] == [(True, NOW + 400)]


@pytest.mark.parametrize(
    "windows",
    [
        [window(number, {POPULAR: (60, 20_000)}) for number in range(2)],
        [window(0, CALM), window(1, {POPULAR: (300, 20_000)})],
        [window(number, {POPULAR: (0, 60) if number < 2 else (250, 0)}) for number in range(5)],
        [
            window(0, {POPULAR: (0, 200)}, NAMES[:5]) + window(0, {}, NAMES[5:]),
            window(1, {POPULAR: (1000, 0)}, NAMES[:5]),
        ],
        [window(0, {"192.168.1.1": (200, 0), "100.100.100.100": (200, 0)})],
        [window(0, {VICTIM: (900_000, 0)}, NAMES[:2]) + window(0, {VICTIM: (7, 0)}, NAMES[2:])],
        [[window(0, {f"203.0.113.{place}": (200, 0)}, [name])[0] for place, name in enumerate(NAMES)]],
    ],
    ids=[
        "a popular service that answers",
        "a rush on it",
        "its outage",
        "its outage, whose few users report first",
        "addresses that are another host at each site",
        "two loud gateways",
        "a dead peer for each",
    ],
)
def test_what_is_no_fleet_wide_flood_raises_nothing(database, windows):
    assert detect(database, *windows) == []


def test_a_flood_on_a_popular_service_is_found_where_the_senders_do_not_use_it(database):
    calm = [window(number, {POPULAR: (0, 100)}) for number in range(2)]
    flooded = window(2, {POPULAR: (0, 100)}) + window(2, {POPULAR: (200, 0)}, [f"bot{number}" for number in range(50)])
    assert [row.target for row in detect(database, *calm, flooded)] == [POPULAR]


def test_a_lull_in_the_whole_fleets_traffic_hides_no_flood(sqlite_database):
    def busy(answered):
        return {f"100.{place // 256}.{place % 256}.1": (0, answered) for place in range(1000)}

    found = detect(sqlite_database, window(0, busy(100)), window(1, busy(90) | {VICTIM: (200, 0)}))
    assert [row.target for row in found] == [VICTIM]


def test_a_flood_that_is_spread_over_a_network_is_one_incident(database):
    spread = {f"203.0.113.{last}": (30, 0) for last in range(16, 22)}
    (row,) = detect(database, window(0, CALM), window(1, spread))
    assert (row.target, sorted(row.record["targets"]), row.record["pps"]) == ("203.0.113.16/29", sorted(spread), 900)
    assert "anograph" in row.record["scores"]


def test_gateways_that_keep_addresses_out_count_for_the_victim_that_others_name(database):
    (row,) = detect(database, window(0, FLOOD, NAMES[:2]) + window(0, FLOOD, NAMES[2:], disclose=False))
    assert (row.target, row.gateways) == (VICTIM, NAMES)


def test_if_all_keep_addresses_out_a_rise_is_still_reported(sqlite_database):
    windows = [window(number, CALM if number < 6 else FLOOD, disclose=False) for number in range(7)]
    assert [row.target for row in detect(sqlite_database, *windows)] == ["undisclosed"]


def test_gateways_with_another_seed_count_by_the_addresses_that_they_name(database):
    assert [row.target for row in detect(database, window(0, FLOOD, buckets=Buckets(99)))] == [VICTIM]


def test_after_this_was_normal_only_a_far_larger_flood_alarms(database):
    (row,) = detect(database, window(0, FLOOD))
    with database.write() as connection:
        incidents.set_verdict(connection, row.number, "normal")
    assert len(detect(database, window(1, FLOOD), window(50, FLOOD), now=NOW + 500)) == 1
    assert [row.open for row in detect(database, window(51, {VICTIM: (900, 0)}), now=NOW + 510)] == [False, True]
