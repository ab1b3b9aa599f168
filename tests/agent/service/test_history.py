from contextlib import closing

from burstwatch.agent.service import history as module
from burstwatch.agent.service.history import History
from tests.agent.events import event


def test_it_is_bounded_and_scans_push_out_neither_floods_nor_what_is_open(tmp_path, scribe, monkeypatch):
    monkeypatch.setattr(module, "MAX_INCIDENTS", 3)
    with closing(History(tmp_path, scribe)) as history:
        history.on_incident(event(1, event="close"))
        history.on_incident(event(2, kind="scan"))
        for seq in range(3, 10):
            history.on_incident(event(seq, kind="scan", event="close"))
        assert [each.seq for each in history.latest(99)] == [9, 8, 7, 2, 1]
        assert history.unclosed() == [event(2, kind="scan")]


def test_a_spoilt_row_does_not_hide_the_others(tmp_path, scribe):
    with closing(History(tmp_path, scribe)) as history:
        history.on_incident(event(1, reason="spoil"))
        history.on_incident(event(2))
        scribe.wait()
    path = tmp_path / "incidents.db"
    path.write_bytes(path.read_bytes().replace(b'spoil"', b"\xff" * 6))
    with closing(History(tmp_path, scribe)) as history:
        assert history.latest(9) == [event(2)]
