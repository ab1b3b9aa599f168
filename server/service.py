"""The whole server, started and stopped in the right order: what `serve` and `demo` both run."""

import contextlib
import dataclasses
import logging
import signal
import socket
import ssl
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import uvicorn

from burstwatch.agent.addon import Addon
from burstwatch.config.errors import InputError
from burstwatch.config.server import Endpoint, ServerSettings
from burstwatch.server.addresses import listen, reachable_name
from burstwatch.server.commands.options import data_folder, open_database
from burstwatch.server.store.database import Database
from burstwatch.server.web.app import create_app
from burstwatch.server.worker import Worker

LAST_REQUEST_SECONDS = 3  # How long a stop waits for answers that are under way.


@dataclass(frozen=True)
class Service:
    """A server that is running."""

    dashboard: str  # Its URL.
    database: Database


@contextlib.contextmanager
def running(settings: ServerSettings, addons: Sequence[Addon] = ()) -> Iterator[Service]:
    """Serve until the block ends. Each stored event reaches the `addons` of one worker: see `handover`."""
    with contextlib.ExitStack() as stack:
        wanted = Endpoint.parse(settings.listen)
        web = stack.enter_context(listen(wanted, "--listen"))
        embedded = None
        if not settings.mqtt.broker:
            mqtt = stack.enter_context(listen(Endpoint.parse(settings.mqtt_listen), "--mqtt-listen"))
            embedded = mqtt, data_folder(settings)
        database = stack.enter_context(open_database(settings))
        worker = stack.enter_context(Worker(settings, database, addons, embedded))
        port = web.getsockname()[1]
        settings = dataclasses.replace(settings, listen=str(Endpoint(wanted.host, port)))
        stack.enter_context(
            _serving(create_app(database, settings, worker.metrics, worker.courier.wake), web, settings)
        )
        shown = Endpoint(reachable_name(wanted.host), port)
        yield Service(f"{'https' if settings.cert_file else 'http'}://{shown}", database)


@contextlib.contextmanager
def stop_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C, SIGTERM and a hang-up set. A second Ctrl-C does not wait for an orderly end."""
    asked = threading.Event()

    def on_signal(number: int, _: object) -> None:
        if asked.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked.set()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _serving(app: Any, listening: socket.socket, settings: ServerSettings) -> Iterator[None]:
    for path in filter(None, (settings.cert_file, settings.key_file)):
        path.open("rb").close()  # The ssl module would not say which file is missing.
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level=logging.ERROR,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=LAST_REQUEST_SECONDS,
        ssl_certfile=settings.cert_file,
        ssl_keyfile=settings.key_file,
    )
    try:
        config.load()
    except ssl.SSLError:
        raise InputError(f"{settings.cert_file}: not a PEM certificate, or its key is missing or wrong") from None
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listening],), name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
