"""Runs a program as FastNetMon runs its notify script: ADDRESS DIRECTION PACKETS/S ACTION."""

import contextlib
import ipaddress
import json
import os
import signal
import subprocess
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from burstwatch.agent.incident import Incident, Severity
from burstwatch.agent.outputs.notify.memory import Memory
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.agent.outputs.notify.receiver import Failure, Receiver
from burstwatch.config.errors import InputError

RUN_SECONDS = 30
MAX_BANS = 16  # For one incident, whose heaviest addresses may keep changing.


class Command(Receiver):
    """An address is banned when the first flood names it, and unbanned when the last of them has closed."""

    most_tries = 5  # A script that fails may well have done half its work.

    def __init__(self, program: Path, severity: Severity) -> None:
        super().__init__("command", severity)
        self._program = program.absolute()
        if not (program.is_file() and os.access(program, os.X_OK)):
            cause = "not an executable file: try chmod +x" if program.exists() else "no such file"
            raise InputError(f"{program}: {cause} (notify.command is a program's path, with no arguments)")

    def send(self, notice: Notice) -> None:
        environment = {key: value for key, value in os.environ.items() if not key.startswith("BURSTWATCH_")}
        environment.pop("NOTIFY_SOCKET", None)
        try:
            process = subprocess.Popen(
                [self._program, *notice.arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,  # Ours may be a stream of JSON.
                env=environment,
                start_new_session=True,
            )
        except OSError as error:
            raise Failure(f"{self._program}: {error.strerror}") from None
        try:
            process.communicate(json.dumps(notice.record).encode() + b"\n", RUN_SECONDS)
        except subprocess.TimeoutExpired:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
            raise Failure(f"{self._program} was stopped after {RUN_SECONDS} s") from None
        if process.returncode:
            raise Failure(f"{self._program} ended with status {process.returncode}")

    def hear_of_gateways(
        self, silent: Collection[str], heard: Collection[str], memory: Memory, now: float
    ) -> list[Notice]:
        return []

    def _going_on(self, incident: Incident, marks: list[str], memory: Memory, now: float) -> list[Notice]:
        # A drill's marks differ from any ban's, so that it can neither stand in for one nor hold one up.
        action = "drill" if incident.drill else "ban"
        wanted = [f"{action} {host}" for host in _hosts(incident)]
        new = [mark for mark in wanted if mark not in marks][: MAX_BANS - len(marks)]
        calls = [_call(incident, mark, action, now) for mark in new if incident.drill or not _is_held(mark, memory)]
        marks += new
        return calls

    def _ending(self, incident: Incident, marks: list[str], memory: Memory, now: float) -> list[Notice]:
        bans = [mark for mark in marks if mark.startswith("ban ") and not _is_held(mark, memory)]
        return [_call(incident, mark, "unban", now) for mark in bans]


def _is_held(mark: str, memory: Memory) -> bool:
    """Whether an open incident has this address banned, in either direction."""
    return any(other.split()[:2] == mark.split()[:2] for marks in memory.open.values() for other in marks)


def _call(incident: Incident, mark: str, action: str, now: float) -> Notice:
    _, address, direction = mark.split()
    return replace(Notice.of_incident(incident, now), arguments=(address, direction, f"{incident.pps:.0f}", action))


def _hosts(incident: Incident) -> list[str]:
    """This site's own hosts in a flood, each with its direction. Never a network, which a script might blackhole."""
    if not incident.is_flood or incident.direction == "transit":
        return []
    if incident.direction == "inbound":
        named, direction = incident.targets or (incident.target,), "incoming"
    else:
        all_named = incident.source_count <= len(incident.sources)  # Otherwise the rest may be forged.
        named, direction = incident.sources if all_named else incident.sources[:1], "outgoing"
    return [f"{address} {direction}" for address in dict.fromkeys(map(_address, named)) if address]


def _address(text: str) -> str | None:
    """On a server the text is a gateway's, and an IPv6 address may end in any text after a percent sign."""
    try:
        return None if "%" in text else str(ipaddress.ip_address(text))
    except ValueError:
        return None
