"""Writes a notice as one line of syslog: to this host's socket, or by RFC 5424 over UDP or TCP."""

import contextlib
import errno
import os
import re
import socket
import time

from burstwatch.agent.incident import Severity, rfc3339
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.agent.outputs.notify.receiver import Failure, Receiver
from burstwatch.config.notify import SyslogAddress

SEND_SECONDS = 10
MAX_LINE_BYTES = 1024  # What even the oldest receivers take.

_DAEMON = 3 << 3  # The facility.
_LEVELS = {"critical": 2, "warning": 4, "notice": 5}
_FIELDS = ("event", "id", "agent", "drill", "kind", "severity", "direction", "target", "port", "protocol", "pps", "bps")


class Syslog(Receiver):
    """Connects for each notice, so it outlives a restart of the other end."""

    def __init__(self, address: str, severity: Severity) -> None:
        super().__init__("syslog", severity)
        self._address = SyslogAddress.parse(address)

    def send(self, notice: Notice) -> None:
        address = self._address
        priority = f"<{_DAEMON | _LEVELS['notice' if notice.over else notice.severity]}>"
        if address.transport == "unix":  # The form of syslog(3): journald and BusyBox know no other.
            head = f"{priority}{time.ctime()[4:19]} burstwatch[{os.getpid()}]:"
        else:
            host = re.sub(r"[^!-~]", "", socket.gethostname()) or "-"
            head = f"{priority}1 {rfc3339(notice.created)} {host} burstwatch {os.getpid()} {notice.record['event']} -"
        line = f"{head} {_message(notice)}".encode("ascii", "backslashreplace")[:MAX_LINE_BYTES]
        try:
            with contextlib.closing(self._connect()) as sock:
                sock.sendall(line + b"\n" * (sock.type == socket.SOCK_STREAM))
                # Where a datagram's refusal is known at once, as on this host, it is not taken for a delivery.
                if refusal := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    raise OSError(refusal, os.strerror(refusal))
        except (OSError, UnicodeError) as error:
            raise Failure(f"{address.place}: {getattr(error, 'strerror', None) or error}") from None

    def _connect(self) -> socket.socket:
        address = self._address
        if address.transport == "tcp":
            return socket.create_connection((address.place, address.port), SEND_SECONDS)
        if address.transport == "udp":
            family, *_, peer = socket.getaddrinfo(address.place, address.port, type=socket.SOCK_DGRAM)[0]
            return _connected(family, socket.SOCK_DGRAM, peer)
        try:
            return _connected(socket.AF_UNIX, socket.SOCK_DGRAM, address.place)
        except OSError as error:
            if error.errno != errno.EPROTOTYPE:
                raise
            return _connected(socket.AF_UNIX, socket.SOCK_STREAM, address.place)


def _connected(family: int, kind: int, peer: str | tuple[object, ...]) -> socket.socket:
    sock = socket.socket(family, kind)
    try:
        sock.settimeout(SEND_SECONDS)
        sock.connect(peer)
    except OSError:
        sock.close()
        raise
    return sock


def _message(notice: Notice) -> str:
    """The title for people, and `key=value` for programs."""
    record = notice.record
    values = {key: record[key] for key in _FIELDS if record.get(key) is not None}
    values |= {key: ",".join(record[key]) for key in ("sources", "gateways") if record.get(key)}
    return " ".join([f"{notice.title};", *(f"{key}={_word(value)}" for key, value in values.items())])


def _word(value: object) -> str:
    text = f"{value:.0f}" if isinstance(value, float) else "true" if value is True else str(value)
    return re.sub(r"(?a)[^\w.,:/-]", "?", text)
