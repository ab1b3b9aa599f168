import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.service import state
from burstwatch.agent.service.keeper import LEARNT_BYTES_PER_DAY, Keeper
from burstwatch.agent.service.learnt import read_learnt
from burstwatch.agent.service.state import LEARNT, RECENT, Saved, read_state, write_state
from burstwatch.config.errors import InputError

PARTS = {"one": {"big-endian": np.arange(6, dtype=">u4").reshape(2, 3).T, "empty": np.zeros((0, 2))}}


@pytest.fixture
def path(tmp_path):
    write_state(path := tmp_path / LEARNT, Saved(7, "b00 1", PARTS))
    return path


def is_whole(saved):
    arrays = {name: array.tolist() for name, array in saved.parts["one"].items()}
    return (saved.seed, saved.told, arrays) == (7, "b00 1", {"big-endian": [[0, 3], [1, 4], [2, 5]], "empty": []})


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(path):
    with pytest.raises(ValueError):
        write_state(path, Saved(parts={"one": {"pickle": np.array([object()])}}))
    assert is_whole(read_state(path)) and list(path.parent.iterdir()) == [path]


def test_each_install_has_a_seed_of_its_own():
    assert len({Saved().seed for _ in range(10)}) == 10


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 255), st.booleans())
def test_damage_is_refused_or_harmless(path, place, change, cut):
    content = bytearray(path.read_bytes())
    place %= len(content)
    content[place] ^= change
    (damaged := path.with_name("copy")).write_bytes(content[:place] if cut else content)
    try:
        saved = read_state(damaged)
    except ValueError:
        return
    assert is_whole(saved)


def test_a_newer_version_is_refused(path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(state, "FORMAT_VERSION", 2)
        write_state(path, Saved())
    with pytest.raises(ValueError, match="its version is 2"):
        read_state(path)


@pytest.mark.parametrize("real_bytes", [0, 20 << 20], ids=["by its header", "in fact"])
def test_a_file_that_unpacks_to_too_much_is_refused_in_little_memory(path, monkeypatch, real_bytes):
    monkeypatch.setattr(state, "MAX_STATE_BYTES", 1 << 20)
    np.lib.format.write_array_header_1_0(
        head := io.BytesIO(), {"descr": "u1", "fortran_order": False, "shape": (2**30,)}
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("one/huge.npy", head.getvalue() + bytes(real_bytes))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError):
            read_state(path)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", [LEARNT, RECENT])
def test_either_file_alone_keeps_the_exceptions(site, caplog, name):
    incident = site.start().flood()[0].id
    site.ask("feedback", id=incident, verdict="normal")
    site.end()
    (site.folder / name).write_bytes((site.folder / name).read_bytes()[:-30])
    assert len(site.start().ask("exceptions")) == 1
    assert f"set aside as {name}.damaged" in caplog.text


@pytest.mark.parametrize(("size", "flooded", "expected"), [(10**5, False, 24), (10**5, True, 24), (10**7, False, 3)])
def test_saves_in_a_day_are_few_and_fewer_for_a_large_state(tmp_path, monkeypatch, scribe, size, flooded, expected):
    written, now, pipeline = [], 0, Pipeline()
    monkeypatch.setattr(pipeline, "state", lambda saved=pipeline.state(): saved)  # noqa: B008
    monkeypatch.setattr("burstwatch.agent.service.keeper.write_state", lambda to, _: written.append(to.name) or size)
    keeper = Keeper(tmp_path, pipeline, Saved(), dict, scribe, lambda: now)
    for now in range(0, 86_400, 10):  # noqa: B007 (the keeper's clock)
        keeper.tend(flooded=flooded)
        keeper.wait()
    assert written.count(LEARNT) == expected and (expected - 1) * size < LEARNT_BYTES_PER_DAY
    assert written.count(RECENT) == pytest.approx(86_400 / 20 if flooded else expected, rel=0.01)


def test_what_is_learnt_can_be_read_without_touching_it(site):
    assert read_learnt(site.folder) is None
    site.start().flood()
    site.end()
    learnt = read_learnt(site.folder)
    (copy := Pipeline(seed=learnt.seed)).restore(learnt.state)
    assert [each.id for each in copy.open_incidents()] == [site.events[0].id]
    assert learnt.local == site.settings.detect.local
    (site.folder / LEARNT).write_bytes(b"damage")
    with pytest.raises(InputError, match=f"{LEARNT}: damaged"):
        read_learnt(site.folder)
    assert (site.folder / LEARNT).exists()
