import numpy as np
import pytest
from numpy.testing import assert_allclose

from burstwatch.sketches import MStream
from tests.logs import json_lines

RNG = np.random.default_rng(0)
SIZE, RATE, PORT = RNG.integers(40, 1500, 400), RNG.random(400).round(3), RNG.choice([53, 80, 443], 400)
SERVICE = np.where(PORT == 53, "dns", "web")
LABEL = (np.arange(400) >= 380).astype(int)
RATE[LABEL == 1] += 50
TICK = np.arange(400) // 20
ROWS, HEADER = list(zip(SIZE, RATE, SERVICE, LABEL, strict=True)), "size,rate,service,label"


def test_mstream_takes_every_column_without_another_role(score, file):
    path = file(zip(TICK, range(400), SIZE, PORT, RATE, LABEL, strict=True), "time,id,size,port,rate,label")
    found = score(path, "mstream", "--categorical", "port", "--ignore", "id")
    assert_allclose(found.values, MStream().observe(np.column_stack([SIZE, RATE]), PORT, TICK), rtol=1e-8)
    assert "2 numeric and 1 categorical features, time 'time', label 'label'" in found.err


def test_a_key_that_some_json_records_lack_counts_as_0_with_a_warning(score, file, monkeypatch):
    monkeypatch.setattr("burstwatch.agent.formats.lines._BLOCK_BYTES", 500)
    records = [{"size": size, "rate": rate} for size, rate in zip(SIZE.tolist(), RATE.tolist(), strict=True)]
    found = score(file(json_lines(records[:300] + [{"rate": 1}] * 100)), "mstream", "--tick-rows", 20)
    numeric = np.column_stack([SIZE, RATE])
    numeric[300:] = 0, 1
    assert_allclose(found.values, MStream().observe(numeric, None, TICK), rtol=1e-8)
    assert "line 301: '' in column 'size' is no finite number" in found.err


def test_a_word_among_numbers_is_an_error_and_no_category(refusal, file):
    assert "line 402: 'big' in column 'size'" in refusal(file([*ROWS, ("big", 1, "web", 0)], HEADER), "mstream")


@pytest.mark.parametrize("form", ["{} kB", "${}", "{}%"])
def test_numbers_with_a_unit_do_not_turn_into_categories_in_silence(score, file, form):
    path = file([(form.format(size), rate, service) for size, rate, service, _ in ROWS], "size,rate,service")
    assert score(path, "mstream").err.count("has a unit") == 1
    assert "has a unit" not in score(path, "mstream", "--categorical", "size").err


def test_a_date_beside_the_time_of_day_is_no_feature(score, file):
    path = file([("2024-03-14", "23:59:59", 1), ("2024-03-15", "00:00:01", 2)], "date,time,size")
    assert "in 3 ticks of 1 s; 1 numeric and 0 categorical features" in score(path, "mstream").err


def test_json_that_only_shares_key_names_with_zeek_is_a_table(score, file):
    assert len(score(file(json_lines([{"ts": 1, "uid": 7, "size": 3}] * 5)), "mstream").values) == 5


def test_a_logs_other_events_are_scored_as_a_table_on_request(score, refusal, file):
    path = file(json_lines([{"ts": 1, "uid": "C1", "id.orig_h": "10.0.0.1", "query": "example.org"}] * 5))
    assert "--format table" in refusal(path, "mstream")
    assert len(score(path, "mstream", "--format", "table").values) == 5
