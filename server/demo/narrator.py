"""Prints the demo: what the simulation does, and what reaches the server."""

import os
import queue
import shutil
import sys
import textwrap
import time

from burstwatch.agent.addon import Addon
from burstwatch.agent.console import printable
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import duration, headline
from burstwatch.server.demo import story
from burstwatch.server.records import FLEET
from burstwatch.server.store import campaigns, gateways
from burstwatch.server.store.database import Database

WIDEST = 110
_INDENT = 18  # The clock and the label.
_WIPE_LINE = "\r\033[K"
_BOLD, _DIM, _RED, _GREEN, _YELLOW, _MAGENTA = "1", "2", "1;31", "32", "1;33", "1;35"


class Narrator(Addon):
    """`on_incident` only queues, since a terminal can make its writer wait. `report` prints."""

    def __init__(self) -> None:
        self.start = time.time()
        self.opened: list[Incident] = []
        self._arrived: queue.SimpleQueue[tuple[float, Incident]] = queue.SimpleQueue()
        self._campaigns: set[int] = set()
        self._silent: set[str] = set()
        self._is_screen = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self._colours = self._is_screen and not os.environ.get("NO_COLOR")
        self._footer = ""

    def on_incident(self, incident: Incident) -> None:
        self._arrived.put((time.time(), incident))

    def say(self, text: str = "", *, bold: bool = False) -> None:
        """A paragraph outside the story."""
        self._print(self._painted(textwrap.fill(text, _width(), break_on_hyphens=False), _BOLD if bold else ""))

    def scene(self, scene: story.Scene) -> None:
        """What the simulation does next."""
        self._print()
        self._entry("traffic", _DIM, scene.text)

    def report(self, database: Database) -> None:
        """Whatever is new on the server."""
        while not self._arrived.empty():
            self._event(*self._arrived.get())
        with database.read() as connection:
            found = campaigns.listing(connection, len(story.GATEWAYS))
            silent = {row.name for row in gateways.listing(connection, time.time(), limit=99, only="silent")}
            online = gateways.census(connection, time.time()).get("online", 0)
            pps, _ = gateways.current_rates(connection, time.time())
        for row in found:
            if row.number not in self._campaigns:
                self._campaigns.add(row.number)
                title = f"Incidents at {row.gateways} gateways share the {row.role} {row.address}"
                self._entry("CAMPAIGN", _YELLOW, title, bold=True)
        for name in sorted(silent - self._silent):
            self._entry("SILENT", _YELLOW, f"{name} has gone silent: that may be the flood", bold=True)
        for name in sorted(self._silent - silent):
            self._entry("back", _GREEN, f"{name} is online again")
        self._silent = silent
        rate = f", {pps:,.0f} packets/s in their last summaries" * bool(pps)
        self._show_footer(f"{self._clock():>6}  {online} gateways online{rate}"[: _width() - 1])

    def close(self) -> None:
        self._show_footer("")

    def _event(self, arrived: float, incident: Incident) -> None:
        where = "Fleet-wide" if incident.agent == FLEET else f"{incident.agent}:"
        title = f"{where} {headline(incident)}"
        if incident.event == "open":
            self.opened.append(incident)
            label, colour = ("FLEET", _MAGENTA) if incident.agent == FLEET else ("INCIDENT", _RED)
            self._entry(label, colour, f"{title}, {duration(arrived - incident.start)} after it began", bold=True)
            self._entry("", "", incident.reason)
        elif incident.event == "close":
            self._entry("over", _GREEN, f"{title} has ended")

    def _entry(self, label: str, colour: str, text: str, *, bold: bool = False) -> None:
        clock = self._clock() if label else ""
        margin = f"{self._painted(f'{clock:>6}', _DIM)}  {self._painted(f'{label:<8}', colour)}  "
        for line in textwrap.wrap(printable(text), _width() - _INDENT, break_on_hyphens=False):
            self._print(margin + self._painted(line, _BOLD if bold else ""))
            margin = " " * _INDENT

    def _clock(self) -> str:
        minutes, seconds = divmod(max(int(time.time() - self.start), 0), 60)
        return f"{minutes}:{seconds:02}"

    def _print(self, line: str = "") -> None:
        self._show_footer("")
        print(line, flush=True)

    def _show_footer(self, text: str) -> None:
        """On a screen, a last line that is rewritten in place shows that the fleet is alive."""
        if self._is_screen and text != self._footer:
            self._footer = text
            print(f"{_WIPE_LINE}{self._painted(text, _DIM)}", end="", flush=True)

    def _painted(self, text: str, colour: str) -> str:
        return f"\033[{colour}m{text}\033[0m" if self._colours and colour and text else text


def _width() -> int:
    return max(min(shutil.get_terminal_size((WIDEST, 0)).columns, WIDEST), 2 * _INDENT)
