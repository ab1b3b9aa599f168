import contextlib
import os

from burstwatch.agent.service import printer as module
from burstwatch.agent.service.printer import Printer
from burstwatch.agent.wire.status import Status
from tests.agent.events import event


def test_people_get_a_paragraph_for_an_opening_and_a_close(scribe, capfd):
    with contextlib.closing(Printer(scribe, json=False)) as printer:
        for kind in ("open", "update", "close"):
            printer.on_incident(event(event=kind))
        scribe.wait()
    assert capfd.readouterr().out.count("SYN flood on 192.168.1.10") == 2


def test_a_pipe_that_nobody_reads_holds_nothing_up(scribe, monkeypatch):
    reading, writing = os.pipe()
    monkeypatch.setattr(module, "_STANDARD_OUTPUT", writing)
    printer = Printer(scribe, json=True)
    for seq in range(2 * module.MAX_WAITING):
        printer.on_incident(event(seq))
    scribe.wait()
    assert "nothing reads it" in printer.amend(Status(state="online")).problems[0]
    os.close(reading)
    monkeypatch.setattr(module, "FLUSH_SECONDS", 30)
    printer.close()
    os.close(writing)
