import random
import re

import pytest

from tests.fuzz.target import TARGETS, find, quiet

MUTANTS = 150
AWKWARD = (
    *(b"\0", b"\xff", b"\x80", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x01\0"),
    *(b"\n", b"\r", b",", b";", b'"', b"-", b"#", b"{", b"[" * 3000, b"9" * 400, b"e999", b"NaN", b"null", b"\\ud800"),
)
VALUES = (
    b"",
    b"-1",
    b"1e308",
    b"-1e308",
    b"1e-320",
    b"inf",
    b"9" * 25,
    b"9" * 5000,
    b"[]",
    b"{}",
    b"true",
    b"0x",
    b"1,234",
)
VALUE = re.compile(rb'"[^"]*"|[\w.:/+-]+')


def mutant(seed, rng):
    data = bytearray(seed)
    for _ in range(rng.choice([1, 1, 2, 5])):
        if seed.isascii() and rng.random() < 0.5 and (values := list(VALUE.finditer(bytes(data)))):
            data[slice(*rng.choice(values).span())] = rng.choice([rng.choice(VALUES), rng.choice(values)[0]])
            continue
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
