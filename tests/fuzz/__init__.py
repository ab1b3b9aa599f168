"""Fuzzing of every parser that we wrote: `python -m tests.fuzz`. The same targets run, seeded, as tests."""
