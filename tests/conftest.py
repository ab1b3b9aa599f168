import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from burstwatch.agent.cli import main

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # For the tests that import onnxruntime themselves.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("BURSTWATCH_DATA", ROOT.parent / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which the project does not ship."""
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent: set BURSTWATCH_DATA to their folder")
    return DATA


@dataclass(frozen=True)
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def burstwatch(capsys):
    """Runs the `burstwatch` command in this process."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))


def _fail_skips_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skipped test is a failure in CI: {report.longrepr}"
    return report
