"""How long the dashboard's pages take with a million stored incidents, on SQLite and on PostgreSQL.

A real `burstwatch-server serve` answers over loopback. Every page and every mix of filters is fetched, and the slowest
of each group is then loaded in Chromium. Needs about 3 GB of disk, and chromium and postgresql.
"""

import argparse
import contextlib
import itertools
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
import psutil
from playwright.sync_api import Page, sync_playwright

from benchmarks import history
from benchmarks.history import BUSY_GATEWAY, BUSY_TARGET
from benchmarks.measure import print_table
from burstwatch.server.store.database import Database
from tests.postgres import Postgres

TARGET_MS = 300
REPEATS = 5

_KEYS = (f"agent={BUSY_GATEWAY}", f"target={BUSY_TARGET}", "campaign=1")
_OTHER_FILTERS = (
    "",
    "state=open",
    "state=closed&drill=false",
    "kind=scan&direction=outbound&since=30d&until=7d",
    # These match nothing, so that every candidate has to be tested. Each part of the last two is common by itself.
    "drill=true",
    "kind=anomaly",
    "direction=transit&state=closed",
    "kind=scan&severity=critical",
    "kind=scan&severity=critical&direction=inbound&state=closed&drill=false&since=90d",
)


def groups(incidents: int) -> dict[str, list[str]]:
    """The addresses to try, by the row of the table that reports the slowest of them."""
    keys = (chosen for size in range(len(_KEYS) + 1) for chosen in itertools.combinations(_KEYS, size))
    mixes = ["&".join(filter(None, (*key, other))) for key in keys for other in _OTHER_FILTERS]
    return {
        "overview": ["/", "/?span=24h"],
        "incidents": ["/incidents", f"/incidents?cursor={time.time() - 80 * history.DAY}_1"],
        f"incidents, {len(mixes)} filter mixes": [f"/incidents?{mix}" for mix in mixes],
        "one incident": [f"/incidents/{number}" for number in (1, incidents // 2, incidents)],
        "campaigns": ["/campaigns", "/campaigns/1", "/campaigns/2"],
        "gateways": ["/gateways", "/gateways?condition=silent", "/gateways?q=nowhere"],
        "one gateway": [f"/gateways/{BUSY_GATEWAY}{span}" for span in ("", "?span=24h", "?span=7d")],
        "models": ["/models"],
        "API and metrics": ["/api/incidents", "/api/gateways", "/api/campaigns", "/api/fleet", "/metrics"],
    }


@contextlib.contextmanager
def _server(database: str, folder: Path) -> Iterator[tuple[str, int]]:
    program = Path(sys.executable).with_name("burstwatch-server")
    places = ["--listen", "127.0.0.1:0", "--mqtt-listen", "127.0.0.1:0", "--data", folder, "--database", database]
    with subprocess.Popen([program, "serve", *places], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[-1].rstrip("/"), server.pid
        finally:
            server.terminate()


def _cpu_clock(pids: list[int]) -> Callable[[], float]:
    """The CPU time of some processes and all their children."""

    def read() -> float:
        total = 0.0
        for parent in map(psutil.Process, pids):
            for process in (parent, *parent.children()):
                with contextlib.suppress(psutil.NoSuchProcess):
                    total += sum(process.cpu_times()[:4])
        return total

    return read


def _fetch_ms(client: httpx.Client, path: str) -> float:
    started = time.perf_counter()
    client.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - started)


def _load_ms(page: Page, url: str) -> float:
    page.goto(url)
    return page.evaluate("performance.getEntriesByType('navigation')[0].loadEventStart")


def measure(url: str, cpu: Callable[[], float], page: Page, incidents: int) -> Iterator[list[object]]:
    """A row for each group, with the median times of its slowest address."""
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
        for name, paths in groups(incidents).items():
            slowest = max(paths, key=lambda path: min(_fetch_ms(client, path) for _ in range(2)))
            before = cpu()
            answer = statistics.median(_fetch_ms(client, slowest) for _ in range(REPEATS))
            used = 1000 * (cpu() - before) / REPEATS
            loaded = statistics.median(_load_ms(page, url + slowest) for _ in range(REPEATS))
            page.goto("about:blank")  # Or its live updates would be counted with the next group.
            verdict = "met" if max(answer, loaded) < TARGET_MS else "MISSED"
            yield [name, *(f"{ms:.0f}" for ms in (used, answer, loaded)), f"under {TARGET_MS}", verdict, slowest]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--incidents", type=int, default=1_000_000)
    parser.add_argument("--only", choices=("sqlite", "postgresql"))
    parser.add_argument("--data", help="not needed: the incidents are made up")
    args = parser.parse_args()
    for kind in [args.only] if args.only else ["sqlite", "postgresql"]:
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            postgres = stack.enter_context(Postgres("fsync = off")) if kind == "postgresql" else None
            address = postgres.new_database() if postgres else f"sqlite:///{folder}/pages.db"
            with contextlib.closing(Database(address)) as database:
                history.fill(database, args.incidents)
            url, pid = stack.enter_context(_server(address, folder))
            chromium = stack.enter_context(sync_playwright()).chromium
            browser = stack.enter_context(chromium.launch(executable_path=shutil.which("chromium")))
            cpu = _cpu_clock([pid, postgres.pid] if postgres else [pid])
            print(f"{kind}, {args.incidents:,} incidents, {history.GATEWAYS:,} gateways; milliseconds:\n")
            header = ["pages", "server CPU", "answer", "loaded in Chromium", "target", "verdict", "slowest address"]
            print_table(header, measure(url, cpu, browser.new_page(), args.incidents))


if __name__ == "__main__":
    main()
