"""Real agents' outboxes report without pause, while the parts between them and the disk are killed."""

import contextlib
import threading
from collections import Counter

from burstwatch.agent.wire.status import Status
from burstwatch.server.store.database import Database
from tests.broker import free_port
from tests.network import wait_until
from tests.postgres import Postgres
from tests.server.mqtt.fleet_broker import FleetBroker
from tests.server.running import Served, enrolled, reporting, rows
from tests.server.samples import NOW, incident

NAMES = ["bakery", "clinic", "depot", "hotel"]
PAUSE = 0.1  # Between two incidents of one gateway.


@contextlib.contextmanager
def load(database, settings):
    """At its end, waits for every receipt, and checks that what is stored is exactly what was sent."""
    sent, stop = [], threading.Event()

    def report():
        while not stop.wait(PAUSE):
            number = len(sent) // (2 * len(outputs))
            for name, output in outputs.items():
                for step, event in enumerate(("open", "close")):
                    sent.append(
                        incident(agent=name, id=f"i{number}", seq=2 * number + step, event=event, time=NOW + step)
                    )
                    output.on_incident(sent[-1])

    def is_settled(output):
        status = output.amend(Status(state="online"))
        return not (status.queued or status.unconfirmed)

    with contextlib.ExitStack() as stack:
        outputs = {each.name: stack.enter_context(reporting(each)) for each in settings}
        (thread := threading.Thread(target=report)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
        wait_until(lambda: all(map(is_settled, outputs.values())), 120)
    assert Counter((row.agent, row.seq) for row in rows(database, "events")) == Counter((e.agent, e.seq) for e in sent)
    stored = Counter((row.agent, row.id, row.open) for row in rows(database, "incidents"))
    assert stored == Counter((event.agent, event.id, False) for event in sent if event.event == "close")


def flows_again(server):
    before = server.ready().metric('messages_total{channel="incident",outcome="stored"}')
    wait_until(lambda: server.metric('messages_total{channel="incident",outcome="stored"}') > before + 20, 90)


def test_every_incident_is_stored_once_though_the_embedded_server_is_killed(sqlite_database, tmp_path):
    with Served(tmp_path, "--mqtt-listen", f"127.0.0.1:{free_port()}") as server:
        server.ready()
        with load(sqlite_database, [enrolled(sqlite_database, tmp_path, name) for name in NAMES]):
            flows_again(server)
            # With the database locked, the server dies holding messages that it has read and not stored.
            with sqlite_database.write():
                wait_until(lambda: server.metric("backlog") > 0)
                server.kill()
            flows_again(server.start())
        server.process.terminate()
        assert server.process.wait(60) == 0
    assert "Traceback" not in server.log


def test_every_incident_is_stored_once_though_a_worker_the_broker_and_the_database_are_killed(tmp_path):
    with Postgres("shared_buffers = 16MB") as postgres, contextlib.ExitStack() as stack:
        url = postgres.new_database()
        database = stack.enter_context(contextlib.closing(Database(url)))
        broker = stack.enter_context(FleetBroker(tmp_path, database))
        settings = [enrolled(database, tmp_path, name) for name in NAMES]
        broker.reload()
        doomed, survivor = (
            stack.enter_context(Served(tmp_path, "--broker", broker.url, "--database", url)) for _ in "ab"
        )
        doomed.ready(), survivor.ready()
        with load(database, settings):
            flows_again(doomed)
            doomed.kill()
            flows_again(survivor)

            postgres.crash()
            wait_until(lambda: survivor.metric("backlog") > 0)
            broker.kill()  # With all that it holds for either worker.
            broker.start()
            postgres.start()
            flows_again(survivor)

            broker.stop()
            broker.start()
            flows_again(survivor)
        wait_until(lambda: len(rows(database, "workers")) == 2, 60)  # The survivor's two sessions.
    assert "Traceback" not in survivor.log
