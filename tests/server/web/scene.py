"""A small fleet with one of everything that the dashboard shows, and a real server to show it."""

import socket
import threading
import time
from contextlib import contextmanager

import numpy as np
import uvicorn

from burstwatch.agent import addresses
from burstwatch.agent.wire.status import Outcome, Status
from burstwatch.server.fleet import campaigns, floods
from burstwatch.server.store import commands, facts, gateways, search
from tests.server.samples import BUCKETS, HASHES, incident, published, store, summary

VICTIM, ATTACKER, SERVER = "203.0.113.80", "198.51.100.23", "192.168.1.10"
SHOPS = ("shop-leeds", "shop-lyon", "shop-porto", "shop-turin")
HOSTILE = "<img src=x onerror=alert(1)>\"'></script>{{7*7}}"


def populate(database, windows=12):
    """A flood and a drill at "office", a campaign, a silent "depot", and a fleet-wide flood."""
    now = time.time()
    last = int(now) // 10 * 10 - 20
    flood = {"start": last - 40, "sources": ("198.51.100.7", "198.51.100.91", "2001:db8::5"), "source_count": 12_400}
    flood |= {"scores": {"midas-f": 88_000.0}, "bps": 11e6}
    store(database, incident(time=last - 38, **flood))
    store(database, incident(seq=2, event="update", severity="critical", pps=24_000, time=last + 5, **flood))
    store(database, incident(id="d1", boot="b2", drill=True, target="203.0.113.10", start=now - 30, time=now - 28))
    for at, shop in enumerate(SHOPS[:3]):
        scan = {"kind": "scan", "severity": "notice", "target": "192.168.1.0/24", "port": 23, "pps": 240 + at}
        span = {"start": now - 300 + 70 * at, "time": now - 200 + 70 * at}
        store(database, incident(agent=shop, sources=(ATTACKER,), source_count=1, **scan, **span))
    over = {"event": "close", "start": now - 7300, "end": now - 7000, "time": now - 6990}
    store(database, incident(agent="depot", kind="amplification", protocol="udp", port=None, **over), now=now - 400)
    store(database, Status(state="online", boot="b1"), summary(last - 400), gateway="depot", now=now - 400)
    _send_summaries(database, last, windows)
    with database.write() as connection:
        facts.put(connection, "seed", "7")
        gateways.enroll(connection, "new-site", "$7$")
        model = commands.add_model(connection, "shops.onnx", b"model" * 9000, [*SHOPS[:2], "depot"], now - 3600)
        sent = [commands.latest(connection, shop, "model").id for shop in SHOPS[:2]]
        floods.detect(connection, HASHES, now)
        campaigns.regroup(connection, now)
    well = {"state": "online", "boot": "b1", "version": "0.1.0", "source": "eth0", "uptime": 3e5, "packets": 81_000_000}
    well |= {"cpu": 3.4, "memory": 44_000_000, "temperature": 51.0}
    store(database, Status(**well, problems=("Only one direction of the traffic is seen on eth0.",)))
    store(database, Status(**well, model=model, outcomes=(Outcome(sent[0], True),)), gateway=SHOPS[0])
    store(database, Status(**well, outcomes=(Outcome(sent[1], False, "made for other features"),)), gateway=SHOPS[1])


def number(database, **wanted):
    """The number of the one incident that matches."""
    with database.read() as connection:
        (row,) = search.search(connection, search.Filter(**wanted), 2).rows
    return row.number


def _send_summaries(database, last, windows):
    random, messages = np.random.default_rng(0), []
    for start in range(last - 10 * (windows - 1), last + 1, 10):
        for name in ("office", *SHOPS):
            attempts = {f"192.0.2.{host}": (int(random.poisson(1)), int(random.poisson(300 / host))) for host in (1, 7)}
            if start >= last - 40:
                attempts |= {SERVER: (200_000, 40)} if name == "office" else {VICTIM: (900, 0)}
            packets = int(random.normal(20_000, 2500)) + sum(map(sum, attempts.values()))
            made = summary(start, attempts, packets=packets, bytes=int(random.normal(14e6, 2e6)) + 60 * packets)
            made.graph[1] += random.poisson(0.1, (32, 32))
            if SERVER in attempts:  # Its sources are spoofed, and so fall into every row.
                made.graph[0, :, BUCKETS.in_graph(addresses.pack([SERVER]))[0]] = random.poisson(6250, 32)
            messages.append(published(made, name))
    store(database, *messages)


@contextmanager
def serving(app):
    """Runs an app on a free port of loopback, and gives its address."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
        thread = threading.Thread(target=server.run, args=([listener],))
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
