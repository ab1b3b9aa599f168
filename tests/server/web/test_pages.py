import html
import json
import re
import time

from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.status import Status
from burstwatch.agent.wire.summary import LAST_START
from burstwatch.server.fleet import floods
from burstwatch.server.store import gateways
from burstwatch.server.web import traffic
from tests.server.samples import HASHES, NOW, incident, store, summary
from tests.server.web.conftest import form_token, words
from tests.server.web.scene import ATTACKER, SHOPS, VICTIM, number, populate


def concerns(client):
    listed = client.get("/").text.partition('class="concerns"')[2].partition("</ul>")[0]
    return re.findall(r'<li id="[^"]*" class="(\w+)">.*?class="cover"[^>]*>([^<]*)', listed, re.DOTALL)


def series(page):
    return dict(json.loads(re.search(r"data-readings='([^']*)'", page.text)[1])["series"])


def test_an_empty_server_says_how_to_add_a_gateway(client):
    assert "burstwatch-server enroll" in words(client.get("/"))
    assert "burstwatch-server enroll" in words(client.get("/gateways"))
    for name in ("incidents", "campaigns", "models"):
        assert f"No {name}" in words(client.get(f"/{name}"))


def test_an_enrolled_gateway_is_awaited_until_it_reports(database, client):
    with database.write() as connection:
        gateways.enroll(connection, "office", "$7$")
    assert concerns(client) == [("notice", "office is enrolled, and has not been heard yet")]

    store(database, Status(state="online"))
    assert "All quiet at 1 gateway." in words(client.get("/"))


def test_the_overview_puts_the_gravest_first_and_a_campaign_in_one_line(database, client):
    populate(database)

    assert concerns(client) == [
        ("critical", "SYN flood on 192.168.1.10"),
        ("warning", f"SYN flood on {VICTIM}"),
        ("warning", "depot has gone silent"),
        ("notice", f"Attacks from {ATTACKER}, seen at 3 gateways"),
        ("notice", "office reports a problem"),
        ("notice", "shop-lyon refused the model shops.onnx"),
        ("drill", "SYN flood on 203.0.113.10"),
    ]
    assert "5 open incidents and 1 silent gateway." in words(client.get("/"))


def test_silence_during_an_incident_is_critical_and_many_silences_are_one_entry(database, client):
    store(database, Status(state="online"), incident(), now=time.time() - 600)
    assert concerns(client)[0] == ("critical", "office has gone silent")
    assert "office is silent. The last word on this incident came 10 min ago" in words(client.get("/incidents/1"))

    for name in SHOPS:
        store(database, Status(state="online"), gateway=name, now=time.time() - 600)
    assert concerns(client) == [("critical", "5 gateways have gone silent"), ("warning", "SYN flood on 192.168.1.10")]


def test_the_overviews_gateways_are_the_silent_then_the_attacked_then_the_online(database, client):
    populate(database)
    store(database, incident(agent="shop-porto", id="b", seq=2), incident(agent="a-replay", event="close"), now=1)

    listed = re.findall(r'<tr id="gateway-([^"]*)', client.get("/").text)
    assert listed == ["depot", "shop-porto", "office", "shop-leeds", "shop-lyon", "shop-turin"]


def test_an_incident_without_a_rate_is_shown_against_the_gateways_traffic(sqlite_database, sqlite_client):
    store(sqlite_database, incident(kind="anomaly", pps=0, baseline_pps=0), summary())

    page = sqlite_client.get("/incidents/1")
    assert "Peak" not in words(page)
    assert series(page).keys() == {"All packets", "Unanswered"}


def test_what_was_normal_or_comes_from_a_revoked_gateway_needs_no_attention(database, client):
    store(database, incident(), incident(agent="shop"))
    assert len(concerns(client)) == 2

    path = f"/incidents/{number(database, agent='office')}"
    client.post(f"{path}/feedback", data={"csrf": form_token(client.get(path)), "verdict": "normal"})
    with database.write() as connection:
        gateways.revoke(connection, "shop")
    assert concerns(client) == []


def test_each_page_tells_its_story(database, client):
    populate(database)
    drill, wide = (f"/incidents/{number(database, **which)}" for which in ({"drill": True}, {"agent": "fleet"}))

    for path, told in {
        "/incidents/1": (
            "5,000 SYN packets/s went unanswered",
            "198.51.100.91",
            "peak is 8,000× that",
            "This was normal",
        ),
        drill: ("This is a drill.",),
        wide: ("Fleet-wide", f"Gateways that take part {' '.join(SHOPS)}"),
        f"/incidents/{number(database, agent=SHOPS[0])}": ("Part of a campaign.",),
        "/incidents?drill=true": ("1 incident, filtered.", "203.0.113.10 Drill"),
        "/campaigns": (f"Attacks from {ATTACKER}",),
        "/campaigns/1": (f"How it moved {' '.join(SHOPS[:3])}",),
        "/gateways": ("5 of 7 online.", "depot Silent", "shops.onnx"),
        "/gateways/office": ("A 192.168.1.10 16,667", "Only one direction", "Memory 44.0 MB"),
        "/gateways/depot": ("Silent since", "On its way shops.onnx"),
        "/gateways/new-site": ("Enrolled, and not heard yet.",),
        "/gateways/shop-leeds": ("Runs shops.onnx",),
        "/models": ("shop-leeds 1 running 1 on its way 1 refused", "shop-lyon shops.onnx: made for other features"),
    }.items():
        text = words(client.get(path))
        assert [part for part in told if part not in text] == [], path
    assert "This was normal" not in words(client.get(drill))


def test_an_incidents_chart_has_its_peak_its_baseline_and_traffic_that_fits(sqlite_database, sqlite_client):
    store(sqlite_database, incident(), incident(seq=2, event="close", time=NOW + 50, end=NOW + 40, pps=9000))
    store(sqlite_database, summary(NOW, {"192.0.2.1": (70_000, 0)}, packets=80_000))

    drawn = series(sqlite_client.get("/incidents/1"))
    assert {rate for _, rate in drawn["Usual"][0]} == {3}
    assert [NOW + 2, 5000] in drawn["Peak so far"][0]
    assert drawn["Peak so far"][0][-2:] == [[NOW + 40, 9000], [NOW + 40, 0]]
    assert drawn["All packets of the gateway"] == [[[NOW + 5, 8000]]]

    store(sqlite_database, summary(NOW + 10, packets=10_000_000))
    assert series(sqlite_client.get("/incidents/1")).keys() == {"Unanswered at the gateway", "Peak so far", "Usual"}


def test_a_chart_breaks_where_a_gateway_was_silent(sqlite_database, sqlite_client):
    store(sqlite_database, *(summary(NOW + offset) for offset in (10, 20, 90, 100, 110)))

    assert list(map(len, series(sqlite_client.get("/gateways/office"))["All packets"])) == [2, 3]


def test_a_chart_is_cut_to_a_new_gateways_few_minutes_unless_a_span_is_chosen(sqlite_database, sqlite_client):
    store(sqlite_database, summary(NOW), summary(NOW + 110))

    assert f'"since": {NOW},' in sqlite_client.get("/gateways/office").text
    assert not re.search(f'"since": {NOW}[,.]', sqlite_client.get("/gateways/office?span=1h").text)


def test_the_fleets_chart_leaves_out_a_window_that_is_still_filling(sqlite_database):
    store(sqlite_database, summary(NOW - 10), summary(NOW))
    with sqlite_database.write() as connection:
        floods.detect(connection, HASHES, NOW)
        shown = [traffic.of_fleet(connection, "10m", NOW + 10 + late).points[-1].time for late in (8, 12)]
    assert shown == [NOW - 10, NOW]  # The last gateway reports 8 s after a window's end.


def test_the_next_page_and_the_exports_keep_the_filters(sqlite_database, sqlite_client):
    store(sqlite_database, *(incident(id=f"i{n}", seq=n) for n in range(60)), incident(agent="shop", start=NOW - 9))

    first = sqlite_client.get("/incidents?agent=office&drill=false&kind=")
    assert "60 incidents, filtered." in words(first)
    assert "/api/incidents.csv?agent=office&amp;drill=false" in first.text
    second = sqlite_client.get(html.unescape(re.search(r'rel="next" href="([^"]*)"', first.text)[1]))
    assert (first.text.count('<tr id="incident-'), second.text.count('<tr id="incident-')) == (50, 10)


def test_absurd_times_and_sizes_break_no_page(database, client):
    huge = {"pps": 9e18, "bps": 9e18, "source_count": 2**63 - 1, "scores": {"a": -1.7976e308, "b": 1.7976e308}}
    store(database, incident(start=0, time=LAST_START, baseline_pps=1e-300, **huge))
    store(database, incident(id="b", seq=2, event="close", start=LAST_START, time=0, end=0, pps=0, reason=""))
    store(database, Status(state="online", uptime=-9e18, cpu=-1.0, temperature=9e18, memory=2**63 - 1))
    store(database, summary(LAST_START, {"::1": (2**32 - 1, 0)}, packets=2**56, buckets=Buckets(99)))
    store(database, summary(0, packets=0, bytes=0), gateway="shop")
    with database.write() as connection:
        floods.detect(connection, HASHES, time.time())

    gateway_pages = (f"/gateways/{name}{span}" for name in ("office", "shop") for span in ("", "?span=7d"))
    for path in ("/", "/incidents", "/incidents/1", "/incidents/2", "/gateways", *gateway_pages):
        page = client.get(path)
        assert page.status_code == 200
        assert len(page.content) < 50_000
        assert not re.search(r"\b(nan|inf)\b", page.text), path


def test_a_missing_page_is_a_page(sqlite_client):
    for path, status in (("/nowhere", 404), ("/incidents/9", 404), ("/gateways/x", 404), ("/incidents?since=x", 422)):
        page = sqlite_client.get(path)
        assert (page.status_code, "To the overview" in page.text) == (status, True)
