from dataclasses import dataclass

import numpy as np
import pytest


@dataclass(frozen=True)
class Scores:
    values: np.ndarray
    err: str


@pytest.fixture
def file(tmp_path):
    """Saves bytes, text, or rows under an optional header."""

    def save(content, header=None):
        if not isinstance(content, bytes | str):
            content = "".join(",".join(map(str, row)) + "\n" for row in [*([[header]] if header else []), *content])
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def score(burstwatch):
    def run(path, detector, *flags):
        result = burstwatch("score", path, "--detector", detector, *flags)
        assert result.status == 0, result.err
        return Scores(np.array(result.out.split(), float), result.err)

    return run


@pytest.fixture
def refusal(burstwatch):
    def run(path, detector, *flags):
        result = burstwatch("score", path, "--detector", detector, *flags)
        assert result.status == 2
        return result.err.splitlines()[-1]

    return run
