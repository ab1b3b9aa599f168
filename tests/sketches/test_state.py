import io
import json

import numpy as np
import pytest

from burstwatch.sketches import Midas, MidasR


def saved_bytes():
    detector, file = MidasR(buckets=8), io.BytesIO()
    detector.observe([1, 2], [3, 4], [5, 6])
    detector.save(file)
    return file.getvalue()


def with_header(**changes):
    state = MidasR().state()
    header = json.loads(state["header"].tobytes()) | changes
    return state | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


@pytest.mark.parametrize("content", [b"", b"src,dst\n1,2\n", saved_bytes()[:700]], ids=["empty", "text", "cut"])
def test_a_file_that_is_no_state_is_refused_by_name(content, tmp_path):
    (tmp_path / "state.npz").write_bytes(content)
    with pytest.raises(ValueError, match=r"state\.npz: not a saved MidasR"):
        MidasR.load(tmp_path / "state.npz")


def test_a_flipped_byte_is_refused_or_harmless():
    good = saved_bytes()
    expected = MidasR.load(io.BytesIO(good)).observe(1, 3, 7)
    for at in range(0, len(good), 7):
        try:
            detector = MidasR.load(io.BytesIO(good[:at] + bytes([good[at] ^ 0x55]) + good[at + 1 :]))
        except ValueError:
            continue
        assert detector.observe(1, 3, 7) == expected


def test_a_pickle_is_never_read():
    file = io.BytesIO()
    np.savez(file, **MidasR().state(), extra=np.array([{}], object))
    with pytest.raises(ValueError, match="not a saved MidasR"):
        MidasR.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    ("state", "complaint"),
    [
        (with_header(version=2), "version 2"),
        (Midas().state(), "of a Midas, not of a MidasR"),
        (with_header(parameters={"rows": 2}), "parameters are not those"),
        (with_header(parameters={"rows": 2**20, "buckets": 2**20, "decay": 0.5, "seed": 0}), "over the limit"),
        (MidasR().state() | {"clock": np.array([0, -1])}, "clock"),
        (MidasR().state() | {"total": np.full(6144, -1.0)}, "total is negative"),
    ],
)
def test_an_unusable_state_says_why(state, complaint):
    with pytest.raises(ValueError, match=complaint):
        MidasR.from_state(state)


def test_a_state_with_other_hashes_is_not_restored():
    with pytest.raises(ValueError, match="saved with seed=1, not 0"):
        MidasR(seed=0).restore(MidasR(seed=1).state())


def test_a_state_is_a_copy():
    detector = MidasR()
    state = detector.state()
    detector.observe(1, 2, 3)
    assert not state["total"].any()


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    MidasR(seed=1).save(tmp_path / "state")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        MidasR(seed=2).save(tmp_path / "state")
    assert MidasR.load(tmp_path / "state").seed == 1
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
