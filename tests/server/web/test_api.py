import json
import time

from prometheus_client.parser import text_string_to_metric_families

from burstwatch.agent.incident import rfc3339
from burstwatch.agent.wire.status import Outcome, Status
from burstwatch.server.store import commands
from burstwatch.server.web import shapes
from tests.server.samples import NOW, incident, store, summary
from tests.server.web.conftest import app_on, client_of
from tests.server.web.scene import ATTACKER, SHOPS, VICTIM, number, populate


def ids(client, **filters):
    return [item["id"] for item in client.get("/api/incidents", params=filters).json()["items"]]


def walk(client, path, **query):
    items, cursor = [], ""
    while cursor is not None:
        page = client.get(path, params=query | {"cursor": cursor}).json()
        items, cursor = items + page["items"], page["next"]
    return items


def test_an_item_is_the_latest_event_as_the_gateway_wrote_it(database, client):
    assert client.get("/api/incidents").json() == {"items": [], "next": None}
    closing = incident(seq=2, event="close", time=NOW + 70, end=NOW + 60.5, sources=("198.51.100.7",))
    store(database, closing, incident())

    added = {"number": 1, "campaign": None, "verdict": None}
    assert client.get("/api/incidents").json() == {"items": [json.loads(closing.to_json()) | added], "next": None}
    assert [event["event"] for event in client.get("/api/incidents/1").json()["events"]] == ["open", "close"]


def test_pages_hold_every_incident_once_although_many_start_together(database, client):
    store(database, *(incident(id=f"i{n:02}", seq=n, start=NOW + n // 10 * 0.001) for n in range(25)))

    assert [item["id"] for item in walk(client, "/api/incidents", limit=4)] == [f"i{n:02}" for n in range(25)][::-1]


def test_each_filter_narrows_the_list(database, client):
    now = time.time()
    old = {"start": now - 3 * 86400, "event": "close", "kind": "scan", "severity": "notice", "direction": "internal"}
    store(database, incident(id="old", agent="shop", target="2001:db8::1", **old))
    store(database, incident(id="new", start=now - 60), incident(id="drill", seq=2, start=now - 30, drill=True))

    for only_old in (
        {"agent": " shop "},
        {"target": "2001:DB8:0::1"},
        {"kind": "scan"},
        {"severity": "notice"},
        {"direction": "internal"},
        {"state": "closed"},
        {"until": "2d"},
        {"until": rfc3339(now - 86400)[:10], "since": "2001-01-01T00:00:00 02:00"},
    ):
        assert ids(client, **only_old) == ["old"], only_old
    assert ids(client, since="1h") == ids(client, state="open") == ["drill", "new"]
    assert ids(client, drill="true") == ids(client, agent="office", id="drill") == ["drill"]
    assert ids(client, drill="false", since=rfc3339(now - 100), kind="") == ["new"]
    assert ids(client, agent="' OR 1=1 --") == []


def test_a_bad_parameter_gets_one_sentence_that_names_it(client):
    for path in (
        "/api/incidents?limit=0",
        "/api/incidents?kind=teapot",
        "/api/incidents?id=a1",
        "/api/incidents?since=yesterday",
        "/api/incidents?cursor=nan_1",
        f"/api/incidents?cursor=1_{2**63}",
        f"/api/incidents.csv?campaign={2**63}",
        f"/api/campaigns?cursor={2**63}",
        "/api/gateways?condition=asleep",
        "/api/fleet/traffic?span=1y",
    ):
        answer = client.get(path)
        assert answer.status_code == 422
        assert answer.json()["detail"].startswith(path.partition("?")[2].partition("=")[0] + ": ")
    assert client.get(f"/api/incidents/{2**63}").status_code == 422
    assert client.get("/api/incidents?agent=a%00").status_code == client.get("/api/gateways/a%00").status_code == 400
    for path in (f"/api/incidents/{2**63 - 1}", "/api/campaigns/1", "/api/gateways/%ff", "/api/gateways/x/traffic"):
        assert "There is no " in client.get(path).json()["detail"]


def test_a_page_has_at_most_a_thousand_items(sqlite_database, sqlite_client):
    store(sqlite_database, *(incident(id=f"i{n}", seq=n) for n in range(1001)))

    page = sqlite_client.get("/api/incidents?limit=5000").json()
    assert len(page["items"]) == 1000
    assert len(ids(sqlite_client, cursor=page["next"])) == 1


def test_feedback_waits_for_an_offline_gateway_and_shows_its_answer(database):
    woken = []
    client = client_of(app_on(database, wake=lambda: woken.append(True)))
    store(database, incident(), now=time.time() - 3600)

    client.post("/api/incidents/1/feedback", json={"verdict": "attack"})
    answer = client.post("/api/incidents/1/feedback", json={"verdict": "normal"}).json()
    assert (answer["verdict"], answer["feedback"]["delivery"], len(woken)) == ("normal", "waiting", 2)

    store(database, Status(state="online"))
    with database.read() as connection:
        (due,) = commands.due(connection, time.time(), 10)
    assert (due.gateway, due.subject, due.verdict) == ("office", "a1", "normal")

    store(database, Status(state="online", outcomes=(Outcome(due.id, True, "learnt"),)))
    feedback = client.get("/api/incidents/1").json()["feedback"]
    assert feedback == {"verdict": "normal", "delivery": "applied", "detail": "learnt"}


def test_no_gateway_is_sent_feedback_on_a_drill_or_a_fleet_wide_incident(database, client):
    populate(database)

    def say(verdict, **which):
        return client.post(f"/api/incidents/{number(database, **which)}/feedback", json={"verdict": verdict})

    assert say("normal", drill=True).status_code == 409
    assert say("maybe", agent="fleet").status_code == 422
    answer = say("normal", agent="fleet").json()
    assert (answer["verdict"], answer["feedback"]) == ("normal", None)
    with database.read() as connection:
        assert [commands.latest(connection, name, "feedback") for name in ("office", "fleet")] == [None, None]


def test_the_fleet_its_campaigns_and_its_models_can_be_read(database, client):
    populate(database)

    fleet = client.get("/api/fleet").json()
    assert fleet["gateways"] == {"silent": 1, "online": 5, "waiting": 1, "stopped": 0, "revoked": 0}
    assert fleet["open_incidents"] == 5
    found = {item["name"]: item for item in walk(client, "/api/gateways", limit=3)}
    assert list(found) == ["depot", "new-site", "office", *SHOPS]
    assert (found["depot"]["condition"], found["depot"]["pps"]) == ("silent", None)
    assert (found["office"]["open_incidents"], found["office"]["status"]["source"]) == (1, "eth0")
    assert client.get("/api/gateways/office").json() == found["office"]

    (campaign,) = walk(client, "/api/campaigns")
    assert (campaign["role"], campaign["address"], campaign["open"]) == ("source", ATTACKER, True)
    assert client.get(f"/api/campaigns/{campaign['number']}").json() == campaign
    assert len(ids(client, campaign=campaign["number"])) == campaign["incidents"] == 3
    (wide,) = walk(client, "/api/incidents", agent="fleet")
    assert (wide["target"], wide["gateways"]) == (VICTIM, list(SHOPS))

    (model,) = client.get("/api/models").json()["items"]
    assert [model[key] for key in ("name", "running", "waiting", "failed")] == ["shops.onnx", 1, 1, 1]
    for query, names in (
        ({"model": model["sha256"]}, ["shop-leeds"]),
        ({"q": "LY"}, ["shop-lyon"]),
        ({"q": "%"}, []),
        ({"condition": "waiting"}, ["new-site"]),
        ({"troubled": "true"}, ["office"]),
    ):
        assert [item["name"] for item in walk(client, "/api/gateways", **query)] == names
    assert max(point["unanswered"] for point in client.get("/api/fleet/traffic").json()["points"]) > 20_000


def test_traffic_and_sketch_follow_the_gateways_own_clock(database, client):
    long_ago = 900_000_000
    store(database, *(summary(long_ago + 10 * n, {"192.0.2.1": (30, 7)}, packets=100 * n) for n in range(8)))

    points = client.get("/api/gateways/office/traffic").json()["points"]
    assert points[-1] == {"time": rfc3339(long_ago + 70), "pps": 70, "bps": 400_000, "unanswered": 3}
    assert len(points) == 8
    sketch = client.get("/api/gateways/office/sketch").json()
    assert (sketch["start"], sketch["seconds"]) == (rfc3339(long_ago + 20), 60)
    assert [sum(map(sum, sketch[plane])) for plane in ("unanswered", "answered")] == [6 * 30, 6 * 7]


def test_openapi_describes_every_field_of_an_incident_and_the_token(sqlite_database, sqlite_client):
    populate(sqlite_database)
    spec = sqlite_client.get("/openapi.json").json()

    for item in sqlite_client.get("/api/incidents").json()["items"]:
        detail = sqlite_client.get(f"/api/incidents/{item['number']}")
        shapes.IncidentDetail.model_validate_json(detail.content)
        assert detail.json().keys() <= spec["components"]["schemas"]["IncidentDetail"]["properties"].keys()
    operations = {path: next(iter(methods.values())) for path, methods in spec["paths"].items()}
    assert [path for path, operation in operations.items() if "security" not in operation] == ["/healthz"]
    reference = sqlite_client.get("/api/docs").text
    assert all(f"<code>{path}</code>" in reference for path in operations)


def test_metrics_count_the_fleet(database, client):
    populate(database)

    families = text_string_to_metric_families(client.get("/metrics").text)
    values = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert values["burstwatch_server_open_incidents",] == 5
    assert values["burstwatch_server_gateways", "silent"] == 1


def test_health_fails_while_the_broker_is_away(client):
    assert client.get("/healthz").json() == {"status": "ok", "database": True, "broker": True}
    assert client.head("/healthz").status_code == 200

    client.app.state.site.metrics.broker_up.set(0)
    assert (client.get("/healthz").status_code, client.get("/healthz").json()["broker"]) == (503, False)


def test_a_lost_database_is_said_plainly_and_metrics_go_on(sqlite_database, sqlite_client, tmp_path):
    sqlite_database.close()
    (tmp_path / "burstwatch.db").unlink()
    (tmp_path / "burstwatch.db").mkdir()

    for path in ("/", "/api/incidents", "/api/incidents.csv"):
        answer = sqlite_client.get(path)
        assert (answer.status_code, "The database cannot be reached" in answer.text) == (503, True)
    assert sqlite_client.get("/healthz").json() == {"status": "unavailable", "database": False, "broker": True}
    assert "burstwatch_server_backlog" in sqlite_client.get("/metrics").text
