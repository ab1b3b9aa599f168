"""Enrolls the demo's gateways, and runs each in a process of its own."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import Broker
from burstwatch.server import enrolment
from burstwatch.server.demo import story
from burstwatch.server.store import facts
from burstwatch.server.store.database import Database

LEAVE_SECONDS = 10


class Cast:
    """The agents. Their settings, state and logs are in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, database: Database) -> None:
        """Enroll and start them, just as an operator would."""
        with database.write() as connection:
            broker = Broker.parse(facts.get(connection, "broker") or "")
            files = enrolment.enroll(connection, story.GATEWAYS, broker, facts.get(connection, "authority"))
        for name, settings in files.items():
            (self._folder / f"{name}.toml").write_text(settings)
            self.start_one(name)

    def start_one(self, name: str) -> None:
        """Start an agent, in a session of its own: Ctrl-C is for the demo, which then stops them in order."""
        words = [sys.executable, "-m", "burstwatch.server.demo.gateway", str(self._folder / f"{name}.toml")]
        with (self._folder / f"{name}.log").open("ab") as log:
            self._processes[name] = subprocess.Popen(
                words, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=log, start_new_session=True
            )

    def begin(self, start: float) -> None:
        """Tell each when the story starts."""
        for process in self._processes.values():
            with suppress(BrokenPipeError):  # `check` says why.
                assert process.stdin
                process.stdin.write(b"%f\n" % start)

    def cut_off(self, name: str) -> None:
        """End an agent without a word to the broker."""
        with self._processes.pop(name) as process:
            process.kill()

    def check(self) -> None:
        """Raises InputError if an agent has ended by itself."""
        for name, process in self._processes.items():
            if process.poll() is not None:
                said = (self._folder / f"{name}.log").read_text(errors="replace").strip().rpartition("\n")[2]
                raise InputError(f"the agent {name} ended with status {process.returncode}: {said}")

    def close(self) -> None:
        """Stop them all."""
        for process in self._processes.values():
            process.terminate()
        for process in self._processes.values():
            with process:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(LEAVE_SECONDS)
                process.kill()
