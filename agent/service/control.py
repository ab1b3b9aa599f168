"""The Unix socket on which the agent answers `status`, `incidents` and `feedback`: a line of JSON each way."""

import contextlib
import hashlib
import json
import logging
import os
import queue
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from burstwatch.agent.wire import messages
from burstwatch.config.errors import InputError

log = logging.getLogger(__name__)

SOCKET_NAME = "control.sock"
MAX_REQUEST_BYTES = 4096
MAX_ANSWER_BYTES = 8 << 20
CLIENT_SECONDS = 2  # For a client to say what it wants, and again to take its answer. Others wait meanwhile.
ANSWER_SECONDS = 30

_CREDENTIALS = struct.Struct("iII")  # struct ucred: process, user, group.


class ControlSocket:
    """A thread does the talking, and hands each request to whichever calls `serve`. Only for root and our own user."""

    def __init__(self, folder: Path, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._path = folder / SOCKET_NAME
        self._requests: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._closed = False
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._bind(folder)
            self._listener.listen()
        except OSError as error:
            log.warning("%s: %s; `burstwatch status` will not reach this agent", self._path, error.strerror)
        else:
            threading.Thread(target=self._run, name="control", daemon=True).start()

    def serve(self, answer: Callable[[dict[str, Any]], object]) -> None:
        """Answer the request that waits, if one does. `answer` refuses by raising ValueError or InputError."""
        if not self._requests.empty():
            try:
                self._answers.put({"answer": answer(self._requests.get())})
            except (ValueError, InputError) as error:
                self._answers.put({"error": str(error)})
            except Exception as error:  # No question may end detection.
                self._answers.put({"error": f"the agent failed to answer ({type(error).__name__}: {error})"})

    def close(self) -> None:
        """Stop listening."""
        self._closed = True
        self._answers.put({"error": "the agent is stopping"})
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        with contextlib.suppress(OSError):
            self._path.unlink()

    def _bind(self, folder: Path) -> None:
        try:
            self._path.unlink(missing_ok=True)
            with _address_in(folder) as address:
                self._listener.bind(address)
        except OSError:
            self._listener.bind(_spare_address(folder))

    def _run(self) -> None:
        while not self._closed:
            try:
                client, _ = self._listener.accept()
            except OSError:
                time.sleep(0.1)  # Closed, or out of descriptors for now.
                continue
            with client, contextlib.suppress(OSError):
                reply = self._reply(client)
                client.settimeout(CLIENT_SECONDS)
                client.sendall(json.dumps({"v": messages.FORMAT_VERSION, **reply}).encode() + b"\n")

    def _reply(self, client: socket.socket) -> dict[str, Any]:
        line = _read_line(client, MAX_REQUEST_BYTES, CLIENT_SECONDS)
        if _user_of(client) not in (0, os.geteuid()):
            return {"error": "the agent belongs to another user: try sudo"}
        try:
            self._requests.put(messages.parse(line, MAX_REQUEST_BYTES))
        except ValueError as error:
            return {"error": str(error)}
        self._wake()
        return self._answers.get()


class NoAgent(InputError):
    """Nothing listens on the state folder."""


def ask(folder: Path, request: str, **arguments: object) -> Any:
    """The answer of the agent that runs on this state folder. Raises InputError."""
    try:
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(ANSWER_SECONDS)
            _connect(sock, folder)
            sock.sendall(messages.dump({"request": request, "arguments": arguments}) + b"\n")
            reply = messages.parse(_read_line(sock, MAX_ANSWER_BYTES, ANSWER_SECONDS), MAX_ANSWER_BYTES)
    except PermissionError:
        raise InputError(f"{folder}: the state folder belongs to another user: try sudo") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: the agent did not answer ({getattr(error, 'strerror', None) or error})") from None
    if "error" in reply:
        raise InputError(reply["error"])
    return reply.get("answer")


def _connect(sock: socket.socket, folder: Path) -> None:
    absent = (FileNotFoundError, NotADirectoryError, ConnectionRefusedError)
    with contextlib.suppress(*absent), _address_in(folder) as address:
        sock.connect(address)
        return
    with contextlib.suppress(*absent):
        sock.connect(_spare_address(folder))
        # Anyone can take an abstract address, so only these users are believed.
        if _user_of(sock) in (0, os.geteuid()) or _user_of(sock) == folder.stat().st_uid:
            return
    raise NoAgent(f"no agent is running on {folder}: start `burstwatch run`, or give its --state or --config")


@contextlib.contextmanager
def _address_in(folder: Path) -> Iterator[str]:
    """The socket's path, by way of a descriptor, since an address has room for only 107 bytes."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)


def _spare_address(folder: Path) -> str:
    """An abstract address, for a folder that cannot be written: that is when the status is most wanted."""
    return "\0burstwatch-" + hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:32]


def _user_of(sock: socket.socket) -> int:
    return int(_CREDENTIALS.unpack(sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))[1])


def _read_line(sock: socket.socket, limit: int, seconds: float) -> bytes:
    """Up to the end of a line or of the stream, or just past the limit."""
    line, deadline = bytearray(), time.monotonic() + seconds
    while not line.endswith(b"\n") and len(line) <= limit:
        sock.settimeout(max(deadline - time.monotonic(), 0.001))
        if not (data := sock.recv(min(1 << 16, limit + 1))):
            break
        line += data
    return bytes(line)
