"""Whether the server keeps up: 1,000 gateways on the embedded default, and 10,000 on Mosquitto and PostgreSQL.

Everything runs on this machine, the gateways too, so the delays hold only while it is otherwise idle. Commits are
flushed to disk, connections use TLS, and an hour-old minute of summaries expires during the run, as one always does.
"""

import argparse
import queue
import resource
import ssl
import tempfile
import threading
import time
import tomllib
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
from sqlalchemy import Table, func, insert, literal, select, text

from benchmarks.fleet_load import BOTS, Gateway, Load, real_summaries
from benchmarks.measure import print_table
from burstwatch.agent.wire.summary import WINDOW_SECONDS, encode_summary
from burstwatch.config.mqtt import Broker
from burstwatch.server import enrolment
from burstwatch.server.store import facts, retention, summaries, tables
from burstwatch.server.store.database import Database
from tests.postgres import Postgres
from tests.server.mqtt.fleet_broker import FleetBroker
from tests.server.running import Served

TARGET_SECONDS = 1.0
POLL_SECONDS = 0.05
PROBES_PER_SECOND = 4  # Of the incidents that are looked for through the API. More would be a load of their own.
SIZED = (tables.summaries, tables.traffic, tables.incidents, tables.events)


class Probe(threading.Thread):
    """Asks the API for some of the incidents, until each is there."""

    def __init__(self, server: Served) -> None:
        super().__init__(daemon=True)
        self.delays: list[float] = []
        self.wanted: queue.SimpleQueue = queue.SimpleQueue()
        self._server, self._next = server, 0.0

    def offer(self, incident) -> None:
        if incident.time > self._next:
            self._next = incident.time + 1 / PROBES_PER_SECOND
            self.wanted.put(incident)

    def run(self) -> None:
        while incident := self.wanted.get():
            time.sleep(max(incident.time + POLL_SECONDS - time.time(), 0))
            while not self._server.get(f"/api/incidents?agent={incident.agent}&id={incident.id}")["items"]:
                time.sleep(POLL_SECONDS)
            self.delays.append(time.time() - incident.time)


def cpu_of(pids: list[int]) -> float:
    """Seconds used by these processes and their children."""
    roots = [psutil.Process(pid) for pid in pids]
    return sum(sum(each.cpu_times()[:4]) for root in roots for each in (root, *root.children()))


def cpu_by_part(parts: dict[str, list[int]]) -> dict[str, float]:
    """Seconds used by each part, by the gateways in this process, and by the rest of the machine."""
    used = {name: cpu_of(pids) for name, pids in parts.items()} | {"gateways": time.process_time()}
    machine = psutil.cpu_times()
    return used | {"all else": machine.user + machine.nice + machine.system - sum(used.values())}


def bytes_a_row(database: Database, table: Table) -> float:
    """On disk, with its indexes, and without the room that deleted rows have left."""
    with database.read() as connection:
        size = "SELECT sum(pgsize) FROM dbstat JOIN sqlite_master USING (name) WHERE tbl_name = :name"
        if connection.dialect.name == "postgresql":
            size = "SELECT pg_total_relation_size(CAST(:name AS regclass))"
            connection.execution_options(isolation_level="AUTOCOMMIT").execute(text(f"VACUUM FULL {table.name}"))
        rows = connection.scalar(select(func.count()).select_from(table))
        return connection.scalar(text(size), {"name": table.name}) / max(rows, 1)


def connect(database: Database, count: int, broker: FleetBroker | None, stack: ExitStack) -> list[Gateway]:
    with database.write() as connection:
        address, authority = Broker.parse(facts.get(connection, "broker")), facts.get(connection, "authority")
        files = enrolment.enroll(connection, [f"site{number:05}" for number in range(count)], address, None)
    if broker:
        broker.reload()
    tls, gateways = ssl.create_default_context(cadata=authority), []
    for name, settings in files.items():
        gateways.append(Gateway(name, tomllib.loads(settings)["mqtt"]["password"], address, tls))
        stack.callback(gateways[-1].socket.close)
    return gateways


def add_expiring(database: Database, payload: bytes, due: float) -> None:
    """A minute of every gateway's summaries, which retention will find old enough at `due`."""
    first = int(due - retention.SUMMARY_SECONDS - summaries.FOLD_SECONDS) // WINDOW_SECONDS * WINDOW_SECONDS
    with database.write() as connection:
        for start in range(first, first + summaries.FOLD_SECONDS, WINDOW_SECONDS):
            values = select(tables.gateways.c.name, *map(literal, (start, 1.0, 1.0, 1.0, float(start), payload)))
            connection.execute(insert(tables.summaries).from_select(list(tables.summaries.c), values))


def measure(count: int, seconds: int, workers: int) -> dict[str, str]:
    """With no `workers`, on the embedded broker and SQLite."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = stack.enter_context(Postgres()) if workers else None
        url = postgres.new_database() if postgres else f"sqlite:///{folder}/burstwatch.db"
        database = stack.enter_context(closing(Database(url)))
        broker = stack.enter_context(FleetBroker(folder, database)) if workers else None
        flags = ["--broker", broker.url] if broker else ["--mqtt-listen", "127.0.0.1:0"]
        servers = [stack.enter_context(Served(folder, "--database", url, *flags)) for _ in range(workers or 1)]
        for server in servers:
            server.ready()
        with database.read() as connection:
            samples = real_summaries(facts.fleet_seed(connection))
        load, probe = Load(connect(database, count, broker, stack), samples), Probe(servers[0])
        add_expiring(database, encode_summary(samples[0]), time.time() + seconds / 2)
        start = int(time.time() + 1) // WINDOW_SECONDS * WINDOW_SECONDS + WINDOW_SECONDS
        load.plan(start, seconds)
        load.on_open = probe.offer
        probe.start()
        load.run(start)

        parts = {"server": [server.process.pid for server in servers]}
        parts |= {"Mosquitto": [broker.process.pid], "PostgreSQL": [postgres.pid]} if workers else {}
        before, backlogs = cpu_by_part(parts), []
        for end in range(start + WINDOW_SECONDS, start + seconds + 1, WINDOW_SECONDS):
            load.run(end - 1)  # A second after the last summary of each window was due.
            stored = sum(server.metric('messages_total{channel="summary",outcome="stored"}') for server in servers)
            backlogs.append(int(load.sent["summary"] - stored))
        load.run(start + seconds)
        cpu = {name: (used - before[name]) / seconds for name, used in cpu_by_part(parts).items()}
        memory = {name: psutil.Process(pids[0]).memory_info().rss for name, pids in parts.items()}
        memory.pop("PostgreSQL", None)  # Its processes share theirs.
        deadline = time.time() + 60
        while len(load.delays) < load.sent["incident"] and time.time() < deadline:
            load.run(time.time() + POLL_SECONDS)
        probe.wanted.put(None)
        probe.join(60)
        with database.read() as connection:
            own = select(func.count()).select_from(tables.events).where(tables.events.c.agent != "fleet")
            events, folded = connection.scalar(own), connection.scalar(select(func.count()).select_from(tables.traffic))
        sizes = {table.name: bytes_a_row(database, table) for table in SIZED}
        fleet_wide = [item["source_count"] for item in servers[0].get("/api/incidents?agent=fleet")["items"]]

    (median, slow), slow_in_api = np.percentile(load.delays, [50, 99]), np.percentile(probe.delays, 99)
    messages = load.sent.total() - load.sent["bytes"]
    checks = {
        "delay": max(slow, slow_in_api) <= TARGET_SECONDS,
        "backlog": backlogs[-1] <= backlogs[0] + count / 100,
        "events": events == len(load.delays) == load.sent["incident"],
        "fleet-wide flood": fleet_wide == [BOTS],
        "retention": folded >= count,
    }
    return {
        "gateways": f"{count:,}",
        "messages/s": f"{messages / seconds:,.0f}, of {load.sent['bytes'] / messages:,.0f} bytes",
        "events stored of sent": f"{events:,} of {load.sent['incident']:,}",
        "event to receipt, median": f"{median * 1000:,.0f} ms",
        "event to receipt, 99th percentile (target 1 s)": f"{slow * 1000:,.0f} ms",
        "event to API, 99th percentile (target 1 s)": f"{slow_in_api * 1000:,.0f} ms, of {len(probe.delays)}",
        "summaries unstored, 1 s after each window's last": " ".join(map(str, backlogs)),
        "fleet-wide incidents (target 1)": str(len(fleet_wide)),
        "CPU, in cores": ", ".join(f"{name} {used:.2f}" for name, used in cpu.items()),
        "CPU a message, µs": ", ".join(f"{name} {1e6 * cpu[name] * seconds / messages:,.0f}" for name in parts),
        "memory of a process, MB": ", ".join(f"{name} {used / 1e6:,.0f}" for name, used in memory.items()),
        "disk a row, bytes": ", ".join(f"{name} {size:,.0f}" for name, size in sizes.items()),
        "verdict": ", ".join(f"MISSED {name}" for name, is_met in checks.items() if not is_met) or "met",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--embedded", type=int, default=1000, metavar="N", help="gateways on the default; 0 skips it")
    parser.add_argument("--shared", type=int, default=10_000, metavar="N", help="gateways on Mosquitto; 0 skips it")
    parser.add_argument("--workers", type=int, default=2, metavar="N", help="on Mosquitto")
    parser.add_argument("--windows", type=int, default=6, metavar="N", help="each run's length, in windows of 10 s")
    args = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    runs = {
        "embedded broker, SQLite": (args.embedded, 0),
        f"Mosquitto, PostgreSQL, {args.workers} workers": (args.shared, args.workers),
    }
    seconds = args.windows * WINDOW_SECONDS
    results = {name: measure(count, seconds, workers) for name, (count, workers) in runs.items() if count}
    lines = next(iter(results.values()), {})
    print_table(["", *results], [[line, *(result[line] for result in results.values())] for line in lines])


if __name__ == "__main__":
    main()
