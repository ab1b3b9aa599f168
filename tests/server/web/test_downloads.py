import csv
import io
import re

from burstwatch.server.web import downloads
from tests.server.samples import NOW, incident, store

FORMULAS = ("=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "\t=1", "\r=1", "x\n=1", "x;=1", 'x";=1;"', "x,=1", "\uff1d1")


def table(answer):
    return list(csv.reader(io.StringIO(answer.content.decode("utf-8-sig"), newline="")))


def test_both_exports_hold_every_match_across_many_queries(database, client, monkeypatch):
    monkeypatch.setattr(downloads, "ROWS_PER_QUERY", 3)
    assert client.get("/api/incidents.json").json() == []
    assert len(table(client.get("/api/incidents.csv"))) == 1
    store(database, *(incident(id=f"i{n}", seq=n, start=NOW + n) for n in range(9)), incident(agent="shop"))

    listed = client.get("/api/incidents?agent=office").json()["items"]
    assert client.get("/api/incidents.json?agent=office").json() == listed
    assert [row[2] for row in table(client.get("/api/incidents.csv?agent=office"))[1:]] == [
        f"i{8 - n}" for n in range(9)
    ]


def test_a_row_keeps_its_values(sqlite_database, sqlite_client):
    reason = 'Café said "no", 3× over.'
    store(sqlite_database, incident(reason=reason, sources=("::1", "10.0.0.1"), scores={"midas-f": 2.5}, drill=True))

    row = dict(zip(*table(sqlite_client.get("/api/incidents.csv")), strict=True))
    assert (row["reason"], row["sources"], row["scores"]) == (reason, "::1 10.0.0.1", "midas-f:2.5")
    assert (row["start"], row["end"], float(row["pps"]), row["drill"]) == ("2027-01-15T08:00:00.000Z", "", 5000, "true")


def test_no_text_of_a_gateway_becomes_a_formula_at_either_separator(sqlite_database, sqlite_client):
    for n, text in enumerate(FORMULAS):
        lists = {"sources": (text,), "targets": (text,), "scores": {text: 1}}
        store(sqlite_database, incident(seq=n, id=text, target=text, protocol=text, reason=text, **lists))
    answer = sqlite_client.get("/api/incidents.csv")

    by_comma = [cell for row in table(answer) for cell in row]
    otherwise = re.split(r"[;\t\r\n]", answer.text)
    assert len(table(answer)) == 1 + len(FORMULAS)
    assert [cell for cell in by_comma + otherwise if cell.lstrip(' "').startswith(tuple("=+-@\uff1d"))] == []
    assert {item["reason"] for item in sqlite_client.get("/api/incidents.json").json()} == set(FORMULAS)
