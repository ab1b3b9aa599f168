import bz2
import gzip
import random
import sys
import tracemalloc

import pytest

from burstwatch.agent.sources.chunks import read_chunks
from burstwatch.agent.sources.files import read_flows
from burstwatch.config.errors import InputError
from tests.captures import ethernet, ipv4, pcap, tcp
from tests.logs import ZEEK

CAPTURE = pcap([ethernet(ipv4(tcp(port))) for port in range(1000)])


@pytest.fixture
def file(tmp_path):
    def write(content, name="traffic.txt"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def count(*paths):
    return sum(map(len, read_flows(paths)))


def test_files_of_any_name_and_format_make_one_stream(file):
    assert count(file(gzip.compress(CAPTURE), "a.log"), file(ZEEK.encode(), "b.pcap.gz")) == 1003


def test_gzip_may_have_several_members_and_padding(file):
    assert count(file(gzip.compress(CAPTURE[:500]) + gzip.compress(CAPTURE[500:]) + bytes(100))) == 1000


def test_cut_off_gzip_is_read_as_far_as_it_is_whole(file, caplog):
    packed = gzip.compress(CAPTURE)
    assert 300 < count(file(packed[: len(packed) // 2])) < 700
    assert "the gzip data is cut off" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (gzip.compress(b""), "the file is empty"),
        (gzip.compress(CAPTURE)[:-8] + bytes(8), "damaged gzip data"),
        (bz2.compress(CAPTURE), "this is packed with bzip2"),
        (b"PK\x03\x04" + bytes(30), "this is a zip archive or a spreadsheet"),
    ],
    ids=["empty", "empty gzip", "checksum", "bzip2", "zip"],
)
def test_a_file_that_cannot_be_read_says_why(file, content, cause):
    with pytest.raises(InputError, match=f"traffic.txt: {cause}"):
        count(file(content))


def test_a_missing_file_is_reported_before_any_is_read(file, tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        next(read_flows([file(CAPTURE), tmp_path / "absent"]))


def test_a_gzip_bomb_is_refused_before_any_of_it_is_parsed(file):
    with pytest.raises(InputError, match="over 500 times its size"):
        next(read_chunks(file(gzip.compress(bytes(8 << 20)) * 100)))


def test_a_gzip_bomb_behind_sound_data_is_refused_too(file):
    sound = gzip.compress(random.Random(0).randbytes(140_000))
    with pytest.raises(InputError, match="over 500 times its size"):
        sum(map(len, read_chunks(file(sound + gzip.compress(bytes(8 << 20)) * 100))))


def test_a_small_file_may_unpack_to_any_multiple(file):
    assert sum(map(len, read_chunks(file(gzip.compress(bytes(8 << 20)))))) == 8 << 20


def test_memory_does_not_grow_with_the_file(file):
    path = file(CAPTURE + CAPTURE[24:] * 599)
    tracemalloc.start()
    try:
        assert count(path) == 600_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_a_long_read_on_a_terminal_shows_a_bar_if_it_can(file, monkeypatch, capsys, has_tqdm):
    monkeypatch.setattr("burstwatch.agent.sources.chunks._PROGRESS_AFTER_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    assert sum(map(len, read_chunks(file(bytes(3 << 20)), progress=True))) == 3 << 20
    assert ("traffic.txt" in capsys.readouterr().err) == has_tqdm
