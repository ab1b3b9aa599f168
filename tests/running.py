"""A real `burstwatch run` in a process of its own.

with Running(tmp_path, "--broker", broker.url, host=network.gateway) as agent:
    wait_until(lambda: agent.ask("incidents"))
"""

import json
import os
import signal
import subprocess
import sys

from burstwatch.agent.service.control import ask
from tests.network import wait_until

NAME = "gw"


class Running:
    """It can be started again after it has ended. `before` are words that wrap the command, and keep its pid."""

    def __init__(self, folder, *flags, host=None, before=(), env=None, stdout=None):
        self.state, self._out, self._err = folder / "state", folder / "out", folder / "err"
        words = [*before, sys.executable, "-m", "burstwatch.agent", "run", "--json", "--name", NAME]
        words = [*map(str, [*words, "--state", self.state, *flags])]
        self._words = host.command(*words) if host else words
        self._env, self._stdout = os.environ | (env or {}), stdout
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self._out.open("ab") as out, self._err.open("ab") as err:
            starts = self.log.count("with its state in")
            self.process = subprocess.Popen(self._words, stdout=self._stdout or out, stderr=err, env=self._env)
        try:
            wait_until(lambda: self.log.count("with its state in") > starts or self.process.poll() is not None, 60)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """Returns the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def reload(self):
        """Returns once the agent has taken the new settings, or refused them."""

        def answers():
            return self.log.count("reloaded the settings") + self.log.count("kept the old settings")

        before = answers()
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: answers() > before)

    def ask(self, request, **arguments):
        return ask(self.state, request, **arguments)

    @property
    def log(self):
        return self._err.read_text()

    def printed(self):
        """The events of every run so far."""
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]
