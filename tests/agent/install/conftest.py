import os

import pytest


@pytest.fixture
def root(tmp_path):
    """Stands for the / of a host with systemd."""
    (tmp_path / "root/etc/systemd/system").mkdir(parents=True)
    return tmp_path / "root"


@pytest.fixture
def setup(burstwatch, root):
    if os.geteuid():
        pytest.skip("needs root")
    return lambda *words: burstwatch("setup", "--root", root, *words)
