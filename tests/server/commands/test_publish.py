import pytest

from burstwatch.agent.wire.commands import MAX_MODEL_BYTES
from tests.conftest import ROOT
from tests.server.running import rows

MODEL = ROOT / "tests/agent/behaviour/samples/home.onnx"


def test_a_model_waits_for_every_gateway_that_is_not_revoked(burstwatch_server, sqlite_database, tmp_path):
    burstwatch_server("enroll", "office", "shop", "sold", "-o", tmp_path / "sites")
    burstwatch_server("revoke", "sold")

    result = burstwatch_server("publish", MODEL, "--wait", "0")
    assert (result.status, result.out.splitlines()[-1]) == (1, "It is still on its way to office, shop.")
    assert sorted(row.gateway for row in rows(sqlite_database, "commands")) == ["office", "shop"]
    assert [row.content for row in rows(sqlite_database, "models")] == [MODEL.read_bytes()]


@pytest.mark.parametrize(
    ("size", "gateway", "problem"),
    [(None, "ofice", "did you mean 'office'?"), (100, "office", "x.onnx: "), (MAX_MODEL_BYTES + 1, "office", "16 MiB")],
)
def test_bad_input_gets_one_line_and_sends_nothing(
    burstwatch_server, sqlite_database, tmp_path, size, gateway, problem
):
    burstwatch_server("enroll", "office")
    (path := tmp_path / "x.onnx").write_bytes(MODEL.read_bytes()[:size].ljust(size or 0))

    result = burstwatch_server("publish", path, "--gateway", gateway)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert problem in result.err
    assert rows(sqlite_database, "commands") == rows(sqlite_database, "models") == []
