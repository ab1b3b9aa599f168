import itertools

import pytest

from burstwatch.server.fleet.campaigns import regroup
from tests.server.running import rows
from tests.server.samples import NOW, incident, store

VICTIM, ATTACKER = "203.0.113.9", "198.51.100.66"


def ended(agent, after=0, **changes):
    times = {"start": NOW + after, "time": NOW + after + 30, "end": NOW + after + 20}
    return incident(agent=agent, event="close", seq=2, **times | changes)


def grouped(database, *batches):
    for batch in batches:
        store(database, *batch)
        with database.write() as connection:
            regroup(connection, NOW)
    assert not any(row.ungrouped for row in rows(database, "incidents"))
    return [(row.role, row.address, row.gateways, row.incidents) for row in rows(database, "campaigns")]


def test_gateways_that_flood_one_target_are_one_campaign(database):
    assert grouped(database, *([ended(name, target=VICTIM)] for name in "abc"), [ended("d")]) == [
        ("target", VICTIM, 3, 3)
    ]
    assert [row.campaign for row in rows(database, "incidents")] == [1, 1, 1, None]


def test_an_attacker_who_walks_from_site_to_site_is_one_campaign(database):
    visits = [ended(name, 500 * step, sources=(ATTACKER,)) for step, name in enumerate("abcd")]
    assert grouped(database, *([visit] for visit in visits)) == [("source", ATTACKER, 4, 4)]


def test_an_address_is_the_same_however_it_is_spelled(database):
    batch = [ended("a", target="2001:DB8:0::1"), ended("b", target="2001:db8::1/128")]
    assert grouped(database, batch) == [("target", "2001:db8::1", 2, 2)]


@pytest.mark.parametrize(
    "batch",
    [
        [ended("a", sources=("10.0.0.5",)), ended("b", sources=("10.0.0.5",))],
        [ended("a", target=VICTIM), ended("b", 3600, target=VICTIM)],
        [ended("a", target=VICTIM), ended("a", target=VICTIM, id="a2", boot="b2")],
        [ended("a", target=VICTIM, drill=True), ended("b", target=VICTIM, drill=True)],
    ],
    ids=["private addresses", "an hour apart", "one gateway", "drills"],
)
def test_what_only_looks_alike_is_no_campaign(database, batch):
    assert grouped(database, batch) == []


def test_a_late_incident_joins_two_campaigns_in_any_order(database):
    for number, order in enumerate(itertools.permutations(range(3))):
        victim, attacker = f"203.0.113.{number}", f"198.51.100.{number}"
        batches = [
            [ended(f"{name}{number}", target=victim) for name in "ab"],
            [ended(f"{name}{number}", sources=(attacker,)) for name in "cd"],
            [ended(f"e{number}", target=victim, sources=(attacker,))],
        ]
        found = grouped(database, *(batches[place] for place in order))
        assert [sizes for _, _, *sizes in found] == [[5, 5]] * (number + 1)
