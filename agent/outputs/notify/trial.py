"""The test notification: a drill, sent once to each receiver, past its queue."""

import secrets
import threading
import time
from collections.abc import Mapping, Sequence

from burstwatch.agent.console import printable
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.notify.memory import Memory
from burstwatch.agent.outputs.notify.messenger import attempt
from burstwatch.agent.outputs.notify.receiver import Receiver
from burstwatch.config.errors import InputError

Results = Mapping[str, str | None]  # By receiver: why it failed, or None.


class Trial:
    """Begins at once, on a thread for each receiver."""

    def __init__(self, receivers: Sequence[Receiver], agent: str) -> None:
        self._results: dict[str, str | None] = dict.fromkeys((each.name for each in receivers), "nothing was sent")
        drill = _drill(agent, time.time())
        self._threads = [threading.Thread(target=self._try, args=(each, drill), daemon=True) for each in receivers]
        for thread in self._threads:
            thread.start()

    def results(self) -> Results | None:
        """None until all have ended."""
        return None if any(thread.is_alive() for thread in self._threads) else self._results

    def wait(self) -> Results:
        """The results, once all have ended."""
        for thread in self._threads:
            thread.join()
        return self._results

    def _try(self, receiver: Receiver, drill: Incident) -> None:
        for notice in receiver.hear(drill, drill.id, Memory(), drill.time):
            failure = attempt(receiver, notice)
            self._results[receiver.name] = str(failure) if failure else None


def report(results: Results) -> None:
    """Print a line for each receiver. Raises InputError unless all took it."""
    for name, failure in results.items():
        print(printable(f"{name:<10} {f'failed: {failure}' if failure else 'took the test notification'}"), flush=True)
    if failed := [name for name, failure in results.items() if failure]:
        raise InputError(f"the test notification did not reach {', '.join(failed)}")


def _drill(agent: str, now: float) -> Incident:
    """On addresses for documentation (RFC 5737), so that even a script that overlooks the mark can harm nobody."""
    id = secrets.token_hex(6)
    return Incident(
        id=id,
        agent=agent,
        boot=id,
        seq=1,
        drill=True,
        event="open",
        time=now,
        start=now,
        kind="syn_flood",
        severity="warning",
        direction="inbound",
        target="203.0.113.10",
        port=80,
        protocol="tcp",
        sources=("198.51.100.7",),
        source_count=1,
        pps=2000,
        bps=640_000,
        reason="A test of notifications, not an attack.",
    )
