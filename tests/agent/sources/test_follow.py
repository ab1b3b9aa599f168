import json
import os
import time

import pytest

from burstwatch.agent.sources import follow
from burstwatch.config.errors import InputError
from tests.agent.sources.listening import read_until

HEADER = "#separator \\x09\n#path\tconn\n#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\tconn_state\n"
THEN = 1_500_000_000


def tsv(port, at=THEN):
    return f"{at}\t11.0.0.1\t1000\t10.0.0.1\t{port}\ttcp\tS0\n"


def zeek_json(port):
    row = {"ts": THEN, "id.orig_h": "11.0.0.1", "id.orig_p": 1, "id.resp_h": "10.0.0.1", "id.resp_p": port}
    return json.dumps(row | {"proto": "tcp", "conn_state": "S0"}) + "\n"


def eve(port):
    row = {"timestamp": "2017-07-14T02:40:00.000000+0000", "src_ip": "11.0.0.1", "src_port": 1, "dest_ip": "10.0.0.1"}
    row |= {"dest_port": port, "proto": "TCP", "flow_id": 7}
    flow = {"pkts_toserver": 1, "pkts_toclient": 0, "bytes_toserver": 60, "start": row["timestamp"]}
    return "".join(
        json.dumps(row | more) + "\n" for more in ({"event_type": "dns"}, {"event_type": "flow", "flow": flow})
    )


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(follow, "BATCH_SECONDS", 0.01)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "conn.log"


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def ports(source, count):
    return read_until(source, lambda flows: len(flows) >= count).dport.tolist()


@pytest.mark.parametrize(("header", "row"), [(HEADER, tsv), ("", zeek_json), ("", eve)], ids=["tsv", "json", "eve"])
def test_only_new_rows_are_read_also_one_that_was_half_written(opened, path, header, row):
    path.write_text(header + row(1) + row(2) + row(3)[:-9])
    source = opened(follow=path)
    append(path, row(3)[-9:] + row(4)[:-9])
    assert ports(source, 1) == [3]
    append(path, row(4)[-9:])
    assert ports(source, 1) == [4]


def test_a_renamed_log_is_read_to_its_end_even_while_its_writer_lingers(opened, path):
    path.write_text(HEADER)
    source = opened(follow=path)
    append(path, tsv(1))
    old = path.rename(path.with_suffix(".1"))
    assert ports(source, 1) == [1]
    append(old, tsv(2))
    path.write_text(zeek_json(3))
    assert ports(source, 2) == [2, 3]
    append(old, tsv(4))
    assert ports(source, 1) == [4]


def test_a_log_emptied_in_place_is_read_anew_even_if_it_has_outgrown_the_old(opened, path):
    path.write_text(eve(1))
    source = opened(follow=path)
    path.write_text(eve(2) + eve(3))
    assert ports(source, 2) == [2, 3]


def test_a_log_emptied_in_place_keeps_its_header(opened, path):
    path.write_text(HEADER + tsv(1))
    source = opened(follow=path)
    path.write_text(tsv(2))
    assert ports(source, 1) == [2]


def test_a_log_that_does_not_exist_yet_is_waited_for(opened, path):
    source = opened(follow=path)
    assert "does not exist: waiting" in source.health().problems[0]
    path.write_text(HEADER + tsv(1))
    assert (ports(source, 1), source.health().problems) == ([1], ())


@pytest.mark.parametrize(
    ("junk", "words"), [("this is no log\n", "conn.log"), (eve(1).splitlines(keepends=True)[0], "holds no flows")]
)
def test_a_bad_generation_is_reported_and_outlived(opened, path, junk, words):
    source = opened(follow=path)
    path.write_text(junk * (follow.MAX_BARREN_LINES + 1))
    read_until(source, lambda _: source.health().seen and source.health().problems)
    assert words in source.health().problems[0]
    path.unlink()
    path.write_text(HEADER + tsv(1))
    assert ports(source, 1) == [1]


def test_an_endless_line_is_left_out(opened, path, caplog):
    source = opened(follow=path)
    path.write_text(HEADER + tsv(1) + "x" * 3 * follow.CHUNK_BYTES + "\n" + tsv(2))
    assert ports(source, 2) == [1, 2]
    assert "was left out" in caplog.text


def test_time_passes_on_the_logs_own_clock_which_a_stray_row_cannot_set(opened, path):
    source, began = opened(follow=path), time.monotonic()
    assert source.delivered == 0
    path.write_text(HEADER + tsv(1) + tsv(2, THEN - 9000) + tsv(3, 4_000_000_000))
    read_until(source, lambda _: source.delivered > THEN - follow.WRITER_DELAY + 0.1)
    assert source.delivered < THEN + time.monotonic() - began


def test_a_backlog_is_sampled_and_scaled(opened, path, monkeypatch):
    monkeypatch.setattr(follow, "MAX_BACKLOG_BYTES", 200_000)
    monkeypatch.setattr(follow, "CHUNK_BYTES", 20_000)
    source = opened(follow=path)
    path.write_text(HEADER + tsv(1) * 30000 + tsv(2))
    flows = read_until(source, lambda flows: 2 in flows.dport)
    assert len(flows) < 20000
    assert int(flows.sampling.sum()) == pytest.approx(30000, rel=0.06)
    assert source.health().sampling > 1


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (os.mkfifo, "not a regular file"),
        (os.mkdir, "not a regular file"),
        (lambda path: path.write_bytes(b"\x1f\x8b\x08\x00\x00\x00\x00\x00"), "not a UTF-8 text log"),
        (lambda path: path.write_text("Dec 21 07:00:01 router kernel: eth0 is up\n"), "not a Zeek log"),
        (lambda path: path.parent.rmdir(), "No such file"),
    ],
)
def test_what_cannot_be_followed_is_refused(opened, path, make, complaint):
    make(path)
    with pytest.raises(InputError, match=complaint):
        opened(follow=path)
