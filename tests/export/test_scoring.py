"""`burstwatch score` with models fresh from the export stage."""

import pytest
from numpy.testing import assert_allclose

from burstwatch.export.cli import main as export
from burstwatch.models import MemStream, Reduction
from burstwatch.sketches import MStream
from tests.agent.scoring import conftest as scoring
from tests.agent.scoring.test_records import HEADER, RATE, ROWS, SERVICE, SIZE, TICK

file, score, refusal = scoring.file, scoring.score, scoring.refusal


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    table = folder / "table.csv"
    table.write_text("\n".join([HEADER, *(",".join(map(str, row)) for row in ROWS)]))
    for kind in ("memstream", "mstream"):
        assert export([kind, str(table), "-o", str(folder / f"{kind}.onnx"), "--encoder", "pca"]) == 0
    return folder


@pytest.mark.parametrize(
    ("header", "order"),
    [(HEADER, [0, 1, 2, 3]), ("Service,SIZE,rate", [2, 0, 1]), (None, [0, 1, 2, 3]), (None, [0, 1, 2])],
)
def test_a_model_finds_its_columns_by_name_or_else_by_place(score, file, models, header, order):
    path = file([[row[column] for column in order] for row in ROWS], header)
    records = {"size": SIZE, "rate": RATE, "service": SERVICE}

    expected = MemStream.load(models / "memstream.onnx").observe(records)
    assert_allclose(score(path, "memstream", "--model", models / "memstream.onnx").values, expected, rtol=1e-6)

    expected = MStream().observe(*Reduction.load(models / "mstream.onnx").transform(records), TICK)
    found = score(path, "mstream", "--model", models / "mstream.onnx", "--tick-rows", 20)
    assert_allclose(found.values, expected, rtol=1e-6)


def test_a_table_or_a_model_that_does_not_fit_is_refused(refusal, file, models):
    flags = ("memstream", "--model", models / "memstream.onnx")
    assert "no column 'rate', which the model was trained on" in refusal(file([(1, "web")], "size,service"), *flags)
    assert "2 columns, but the model was trained on 3 features" in refusal(file([(1, 2)]), *flags)
    assert "one for memstream is needed" in refusal(file(ROWS), "memstream", "--model", models / "mstream.onnx")
