import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from burstwatch.agent.outputs.notify.messenger import attempt
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.agent.outputs.notify.syslog import Syslog
from tests.agent.events import event
from tests.broker import free_port
from tests.network import wait_until

RSYSLOG = shutil.which("rsyslogd", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
_CONFIG = """
module(load="imuxsock" SysSock.Use="off") input(type="imuxsock" Socket="{folder}/socket")
module(load="imudp") input(type="imudp" Address="127.0.0.1" Port="{port}")
module(load="imtcp") input(type="imtcp" Address="127.0.0.1" Port="{port}")
template(name="p" type="string" string="%syslogfacility-text%.%syslogseverity-text%|%programname%|%procid%|%msg%\\n")
if $programname != "rsyslogd" then action(type="omfile" File="{folder}/log" Template="p")
"""


def send(address, **changes):
    return attempt(Syslog(address, "warning"), Notice.of_incident(event(**changes), time.time()))


@pytest.fixture
def folder():
    """Short enough for a socket's path."""
    with tempfile.TemporaryDirectory() as made:
        yield Path(made)


@pytest.mark.skipif(not RSYSLOG, reason="needs rsyslog")
@pytest.mark.parametrize("address", ["{folder}/socket", "udp://127.0.0.1:{port}", "tcp://127.0.0.1:{port}"])
def test_rsyslog_reads_the_level_the_program_and_the_fields(folder, address):
    places, log = {"folder": folder, "port": free_port()}, folder / "log"
    (folder / "conf").write_text(_CONFIG.format(**places))
    with subprocess.Popen([RSYSLOG, "-n", "-f", folder / "conf", "-i", folder / "pid"]) as daemon:
        try:
            wait_until(lambda: send(address.format(**places), severity="critical", pps=2e4, port=80) is None)
            wait_until(lambda: log.exists() and log.read_text().endswith("\n"))
        finally:
            daemon.kill()
    level, program, process, message = log.read_text().split("|")
    assert (level, program, process) == ("daemon.crit", "burstwatch", str(os.getpid()))
    assert message.strip() == (
        "gw: SYN flood on 192.168.1.10, port 80; event=open id=000000000001 agent=gw kind=syn_flood severity=critical "
        "direction=inbound target=192.168.1.10 port=80 pps=20000 bps=0"
    )


def test_a_stream_socket_gets_one_line_whatever_a_gateway_has_written(folder):
    with socket.socket(socket.AF_UNIX) as daemon:
        daemon.bind(str(folder / "socket"))
        daemon.listen()
        assert send(str(folder / "socket"), drill=True, protocol="x\n<0>forged pps=1") is None
        with daemon.accept()[0] as peer:
            (line,) = peer.recv(4096).decode().splitlines()
    assert "Drill: " in line and " drill=true " in line and " protocol=x??0?forged?pps?1 " in line


def test_a_daemon_that_is_away_is_a_failure(folder):
    assert "No such file" in str(send(str(folder / "socket")))
    assert "refused" in str(send(f"udp://127.0.0.1:{free_port()}"))
