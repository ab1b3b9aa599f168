import pytest

from burstwatch.config.errors import InputError
from burstwatch.config.schema import load
from burstwatch.config.settings import Settings


def test_blocking_is_off_by_default():
    assert Settings().block.mode == "off"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("mode = true", "block.mode must be one of 'off', 'dry-run', 'on'"),
        ("rate = 1", "block.rate must be between 2 and"),
        ("expire_seconds = 0", "block.expire_seconds must be between 10 and"),
        ('allow = ["example.org"]', "block.allow: 'example.org' is not an address"),
        ("allow = [" + '"10.0.0.1",' * 1025 + "]", "block.allow may list at most 1024"),
    ],
    ids=["mode", "rate", "expiry", "name", "many"],
)
def test_a_bad_setting_is_named(tmp_path, line, complaint):
    (path := tmp_path / "settings.toml").write_text(f"[block]\n{line}")
    with pytest.raises(InputError, match=complaint):
        load(path, Settings)
