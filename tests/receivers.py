"""Receivers of notifications: a web server on loopback, and a notify script. Both remember what they get."""

import contextlib
import json
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from burstwatch.agent.outputs.notify import messenger

SECRET = "s3cr3t-topic"


@dataclass(frozen=True)
class Post:
    path: str
    headers: dict
    text: str


class Hook:
    """Answers each post with the next of `answers`, and then with `usual`: a status, or a function of the request."""

    def __init__(self, tls=None, host=None):
        self.taken, self.attempts, self.answers, self.usual = [], 0, [], 200
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                post = Post(
                    self.path, dict(self.headers), self.rfile.read(int(self.headers["Content-Length"])).decode()
                )
                answer = hook.answers.pop(0) if hook.answers else hook.usual
                hook.attempts += 1
                if callable(answer):
                    with contextlib.suppress(OSError):
                        answer(self)
                    return
                if answer == 200:
                    hook.taken.append(post)
                self.send_response(answer, f"about {self.path}")
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        with host.inside() if host else contextlib.nullcontext():
            self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}/{SECRET}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def records(self):
        return [json.loads(post.text) for post in self.taken]

    def events(self):
        return [record["event"] for record in self.records()]


class Script:
    """`then` is what it does once it has noted its arguments and its input."""

    def __init__(self, folder, then=""):
        self.path, self._calls, self._input = folder / "notify me.sh", folder / "calls", folder / "input"
        self._calls.touch()
        self.path.write_text(f'#!/bin/sh\ncat >> "{self._input}"\necho "$@" >> "{self._calls}"\n{then}\n')
        self.path.chmod(0o755)

    def calls(self):
        return self._calls.read_text().splitlines()

    def inputs(self):
        return [json.loads(line) for line in self._input.read_text().splitlines()]


@pytest.fixture
def hook(monkeypatch):
    """A running Hook, and quick retries."""
    monkeypatch.setattr(messenger, "RETRY_SECONDS", (0.01, 0.05))
    with Hook() as running:
        yield running
