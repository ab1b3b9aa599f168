"""Tells systemd that the agent is ready, reloading, alive or stopping: the protocol of sd_notify(3)."""

import contextlib
import math
import os
import socket
import time


class Notifier:
    """Does nothing unless NOTIFY_SOCKET is set. It takes its variables, so that no child speaks for the agent."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        period, pid = os.environ.pop("WATCHDOG_USEC", ""), os.environ.pop("WATCHDOG_PID", "")
        self._address = {"/": address, "@": f"\0{address[1:]}"}.get(address[:1])
        watched = period.isdecimal() and int(period) > 0 and pid in ("", str(os.getpid()))
        self._interval = int(period) / 1e6 / 3 if watched else math.inf
        self._alive_at = time.monotonic()

    def ready(self, source: str) -> None:
        """The agent is watching, after a start or a reload."""
        self._send("READY=1", f"STATUS=watching {' '.join(source.split())}")

    def reloading(self) -> None:
        """The settings are being read again."""
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def alive(self) -> None:
        """Feed the watchdog if that is due. Call it from the loop that it is to guard."""
        if time.monotonic() - self._alive_at >= self._interval:
            self._alive_at = time.monotonic()
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        """The agent is on its way out."""
        self._send("STOPPING=1")

    def _send(self, *lines: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                sock.sendto("\n".join(lines).encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
