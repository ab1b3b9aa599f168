import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager

import pytest

from burstwatch.agent.service import control
from burstwatch.agent.service.bell import Bell
from burstwatch.agent.service.control import ControlSocket, NoAgent, ask
from burstwatch.config.errors import InputError


@contextmanager
def answering(folder, answer=lambda message: message["arguments"]):
    done = threading.Event()
    with closing(Bell()) as bell, closing(ControlSocket(folder, bell.ring)) as server:

        def loop():
            while not done.is_set():
                bell.wait(0.05)
                server.serve(answer)

        (thread := threading.Thread(target=loop)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def test_a_folder_with_a_long_path_and_a_stale_socket_works(tmp_path):
    (folder := tmp_path / ("long" * 50)).mkdir()
    (folder / control.SOCKET_NAME).touch()
    with answering(folder):
        assert ask(folder, "echo", word="hello") == {"word": "hello"}
    with pytest.raises(NoAgent, match="no agent is running"):
        ask(folder, "echo")


def test_an_agent_without_a_folder_still_answers(tmp_path):
    with answering(tmp_path / "absent"):
        assert ask(tmp_path / "absent", "echo", word=1) == {"word": 1}


@pytest.mark.parametrize("sent", [b"", b"nonsense\n", b'{"v":2}\n', b"x" * 100_000], ids=range(4))
def test_a_silent_or_confused_client_does_not_keep_the_next_waiting(tmp_path, monkeypatch, sent):
    monkeypatch.setattr(control, "CLIENT_SECONDS", 0.5)
    monkeypatch.chdir(tmp_path)
    with answering(tmp_path), socket.socket(socket.AF_UNIX) as client:
        client.connect(control.SOCKET_NAME)
        client.send(sent)
        assert ask(tmp_path, "echo") == {}
        assert not sent or "error" in json.loads(client.recv(1000))


def test_a_fault_in_an_answer_is_the_clients_error(tmp_path):
    with answering(tmp_path, lambda message: 1 / 0), pytest.raises(InputError, match="ZeroDivisionError"):
        ask(tmp_path, "echo")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to become another user")
def test_another_user_is_refused_even_where_no_folder_keeps_them_out():
    folder = f"/absent-{os.getpid()}"
    script = (
        "import os, pathlib; from burstwatch.agent.service.control import ask;"
        f"os.setuid(65534); ask(pathlib.Path({folder!r}), 'echo')"
    )
    with answering(control.Path(folder)):
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "the agent belongs to another user" in done.stderr
