import random

import pytest

from tests.fuzz.target import TARGETS, find, quiet

MUTANTS = 150
AWKWARD = (
    *(b"\0", b"\xff", b"\x80", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x01\0"),
    *(b"\n", b"\r", b",", b";", b'"', b"-", b"#", b"{", b"[" * 3000, b"9" * 400, b"e999", b"NaN", b"null", b"\\ud800"),
)


def mutant(seed, rng):
    data = bytearray(seed)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, copied = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice([rng.choice(AWKWARD), rng.randbytes(1), data[copied : copied + rng.randrange(40)]])
        data[at : at + rng.choice([len(new)] * 4 + [0, rng.randrange(8), len(data)])] = new
    return bytes(data)


@pytest.mark.parametrize("name", TARGETS)
def test_every_seed_is_accepted(name):
    target = find(name)
    assert target.seeds()
    with quiet():
        for seed in target.seeds():
            target.parse(seed)


@pytest.mark.parametrize("name", TARGETS)
def test_a_damaged_seed_is_read_or_refused_and_nothing_worse(name):
    target, rng = find(name), random.Random(name)
    for _ in range(MUTANTS):
        target.run(mutant(rng.choice(target.seeds()), rng))
