import json
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.measure import auc
from burstwatch import sketches
from burstwatch.agent.scoring import scorers
from burstwatch.agent.scoring.detectors import OF_EDGES, OF_WINDOWS
from tests.captures import ethernet, ipv4, pcap
from tests.logs import ARGUS, LOGS, START

SRC, DST = np.random.default_rng(0).integers(20, size=(2, 600))
TICK = 1 + np.arange(600) // 6
BURST = (TICK > 70) & (TICK <= 80)
SRC[BURST], DST[BURST] = 3, 4
EDGES = list(zip(SRC, DST, TICK, strict=True))
LABELLED = [(*edge, "flood" if burst else "-") for edge, burst in zip(EDGES, BURST, strict=True)]


@pytest.fixture
def expected():
    return sketches.MidasR().observe(SRC, DST, TICK)


@pytest.mark.parametrize("name", OF_EDGES)
def test_an_edge_detector_gives_the_librarys_scores(score, file, name):
    expected = getattr(sketches, OF_EDGES[name])(seed=5).observe(SRC, DST, TICK)
    assert_allclose(score(file(EDGES), name, "--seed", 5).values, expected, rtol=1e-8)


@pytest.mark.parametrize("name", OF_WINDOWS)
def test_each_row_gets_the_score_of_its_window(score, file, name):
    detector, window = getattr(sketches, OF_WINDOWS[name])(), (TICK - 1) // 10
    expected = np.array([detector.score(SRC[window == number], DST[window == number]) for number in range(10)])
    assert_allclose(score(file(EDGES), name, "--window", 10).values, expected[window], rtol=1e-8)
    assert_allclose(score(file(EDGES), name, "--window", 10, "--per-window").values, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["midas-r", "anograph"])
def test_a_file_of_many_blocks_scores_as_one_stream(score, file, name, monkeypatch):
    whole = score(file(EDGES), name).values
    monkeypatch.setattr("burstwatch.agent.formats.lines._BLOCK_BYTES", 100)
    monkeypatch.setattr(scorers, "MAX_WINDOW_EDGES", 200)
    assert_allclose(score(file(EDGES), name).values, whole, rtol=1e-8)


def test_a_window_past_the_limit_is_refused(refusal, file, monkeypatch):
    monkeypatch.setattr(scorers, "MAX_WINDOW_EDGES", 100)
    assert "over 100 different edges, which is the limit" in refusal(file(EDGES), "anograph")


def dated(tick, seconds, spelling):
    return datetime.fromtimestamp(START + int(tick) * seconds, UTC).strftime(spelling)


LAYOUTS = {
    "names in any order": ("When,Note,To,From", lambda s, d, t: (t, "x", d, s)),
    "unknown names": ("a,b,c", lambda s, d, t: (s, d, t)),
    "a weight before the time": (None, lambda s, d, t: (s, d, 1, t)),
    "epoch seconds first": (None, lambda s, d, t: (START + t + 0.5, s, d)),
    "seconds": ("src,dst,time", lambda s, d, t: (s, d, dated(t, 1, "%Y-%m-%dT%H:%M:%SZ"))),
    "minutes": (None, lambda s, d, t: (s, d, dated(t, 60, "%m/%d/%Y-%H:%M"))),
    "days first": (None, lambda s, d, t: (dated(t, 86400, "%d.%m.%Y"), s, d)),
    "ids from a data frame": ("source,target,tick", lambda s, d, t: (float(s), float(d), float(t))),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_and_ticks_are_found_without_flags(score, file, expected, layout):
    header, row = LAYOUTS[layout]
    assert_allclose(score(file([row(*edge) for edge in EDGES], header), "midas-r").values, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("row", "flags"),
    [
        (lambda s, d, t: (d, t, s), ["--names", "dst,time,src"]),
        (lambda s, d, t: (d, t, s), ["--src", 3, "--dst", 1, "--time", 2]),
        (lambda s, d, t: (s, d, t / 10), ["--tick", 0.1]),
        (lambda s, d, t: (s, d, t**2), ["--tick", "rank"]),
        (lambda s, d, t: (s, d), ["--tick-rows", 6]),
    ],
)
def test_flags_say_what_the_file_does_not(score, file, expected, row, flags):
    assert_allclose(score(file([row(*edge) for edge in EDGES]), "midas-r", *flags).values, expected, rtol=1e-8)


@pytest.mark.parametrize(
    "spellings", [("10.0.0.{}", "010.000.000.{:03}"), ("fd00::{}", "FD00:0:0:0:0:0:0:{}"), ("é{}", "E\u0301{}")]
)
def test_a_node_is_the_same_however_it_is_spelt(score, file, spellings):
    def spelt(choose):
        return file([(choose(n).format(s), choose(n).format(d), t) for n, (s, d, t) in enumerate(EDGES)])

    plain = score(spelt(lambda n: spellings[0]), "midas").values
    assert_array_equal(score(spelt(lambda n: spellings[n % 2]), "midas").values, plain)
    assert np.isclose(plain, sketches.Midas().observe(SRC, DST, TICK)).mean() > 0.7  # Other ids collide elsewhere.


def test_weights_and_parameters_reach_the_detector(score, file):
    path = file([(*edge, 1 + edge[0] % 3) for edge in EDGES], "src,dst,time,n")
    expected = sketches.MidasR(decay=0.7).observe(SRC, DST, TICK, 1 + SRC % 3)
    assert_allclose(score(path, "midas-r", "--weight", "n", "--set", "decay=0.7").values, expected, rtol=1e-8)


def test_labels_give_the_auc_of_rows_or_of_windows(score, file, expected):
    path = file(LABELLED, "src,dst,time,label")
    assert f"AUC {auc(BURST, expected):.4f}; 60 of 600 rows" in score(path, "midas-r").err
    assert "AUC 1.0000; 1 of 10 windows" in score(path, "anograph", "--window", 10).err
    assert "no AUC, since 600 of 600 rows are anomalous" in score(path, "midas", "--normal", "ok").err


def test_a_label_is_fed_back_only_after_its_edge_is_scored(score, file):
    detector, expected = sketches.Sess(), []
    for (src, dst, tick), burst in zip(EDGES, BURST, strict=True):
        expected += detector.observe(src, dst, tick).tolist()
        detector.feedback(src, dst, burst)
    assert_allclose(score(file(LABELLED), "sess", "--label", 4, "--feedback", 1).values, expected, rtol=1e-8)


def test_spotlight_does_not_learn_a_window_that_it_is_told_is_an_attack(score, file):
    flags = (file(LABELLED), "spotlight", "--label", 4, "--window", 2, "--per-window")
    assert score(*flags, "--feedback", 1).values[39] > score(*flags).values[39]


def test_impossible_and_falling_times_keep_the_latest_tick_with_a_warning(score, file):
    def rows(*times):
        return file([("a", "b", f"1998-07-{time}") for time in times])

    expected = score(rows("28", "28", "30", "30", "30", "31"), "midas").values
    found = score(rows("00", "28", "30", "32", "29", "31"), "midas")
    assert_array_equal(found.values, expected)
    assert "line 1: '1998-07-00' in column '3' is not a possible date; 2 rows" in found.err
    assert "line 5: '1998-07-29' in column '3' is earlier than a row before it; 1 row" in found.err


def test_epoch_times_are_found_behind_a_rating_though_they_do_not_rise(score, file):
    assert "time '4'" in score(file([(1, 2, 10, 1407470400), (2, 3, -1, 1376539200)]), "midas").err


def test_json_numbers_the_rows(burstwatch, file, expected):
    def lines(*flags):
        return list(map(json.loads, burstwatch("score", file(EDGES), "--json", "--detector", *flags).out.splitlines()))

    assert lines("midas-r")[-1] == {"row": 600, "score": pytest.approx(expected[-1])}
    assert [(line["row"], line["rows"]) for line in lines("anograph", "--per-window")][2:] == [(361, 180), (541, 60)]


@pytest.mark.parametrize("name", ["midas-r", "mstream"])
@pytest.mark.parametrize("format", ["capture", *LOGS])
def test_traffic_scores_as_the_flows_that_were_read_from_it(score, burstwatch, file, format, name):
    capture = pcap([ethernet(ipv4(src=f"10.0.0.{number % 3}")) for number in range(2500)])
    path = file(capture if format == "capture" else LOGS[format])
    flags = ["--ignore", "duration"] * (name == "mstream")
    direct, flows = score(path, name, *flags).values, burstwatch("flows", path).out
    assert len(direct) == flows.count("\n") - 1 and direct.any()
    if format != "csv":  # Plain columns are a table like any other.
        assert_array_equal(score(file(flows), name, *flags).values, direct)


def test_a_flow_logs_labels_stay_with_their_rows_when_one_is_left_out(score, file):
    header, first, *rest = ARGUS.splitlines(keepends=True)
    found = score(file("".join([header, first.replace("tcp", "arp").replace("normal", "x"), first, *rest])), "midas")
    assert len(found.values) == 3 and "1 of 3 rows are anomalous" in found.err


@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        ("1,2,3\n4,5\n6,7,8\n", ["midas"], "line 2: 2 fields where the table has 3"),
        ("1,2,3\n4,,5\n", ["midas"], "line 2: '' in column '2' names no node"),
        ("src,dst,time\n1,2,3\n1,2,4\n4,5,soon\n", ["midas"], "line 4: 'soon' in column 'time' is not a date"),
        ("a,b,c,d\n1,2,3,4\n", ["midas"], "say --src and --dst"),
        ("1,2,3,-1\n", ["midas", "--weight", 4], "'-1' in column '4' is no weight"),
        ("1,2,3\n", ["midas", "--label", 9], "there is no header, so give 1 to 3"),
        ("1,2,3\n", ["midas", "--set", "decay=1"], "this detector has no 'decay', only rows, buckets, seed"),
        ("1,2,3\n", ["midas-r", "--set", "decay=7"], "decay must be a number from 0 to 1"),
        ("1,2,3\n", ["midas", "--model", "m.onnx"], "midas takes no --model"),
        ("1,2,3\n", ["sess", "--feedback", 0.5], "--feedback needs labels"),
        ("1,2,3\n", ["memstream"], "memstream needs --model"),
        ("", ["midas"], "the file is empty"),
        (pcap([]), ["midas"], "no IP traffic"),
    ],
)
def test_bad_input_is_refused_with_its_cause(refusal, file, content, words, message):
    assert message in refusal(file(content), *words)
