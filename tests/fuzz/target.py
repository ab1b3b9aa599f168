import contextlib
import functools
import importlib
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# The module that holds each target.
TARGETS = {
    **dict.fromkeys(("capture", "flow-export", "netlink", "log", "table", "gzip"), "traffic"),
    **dict.fromkeys(("summary", "command", "status", "incident", "settings"), "messages"),
    **dict.fromkeys(("model", "state", "sketch", "recording"), "stored"),
}


@dataclass(frozen=True)
class Target:
    """`parse` takes any bytes, and may raise only `refusal`. It must accept each of the `seeds`."""

    parse: Callable[[bytes], object]
    seeds: Callable[[], list[bytes]]
    refusal: type[Exception]

    def run(self, data):
        with contextlib.suppress(self.refusal), quiet():
            self.parse(data)


def target(seeds, refusal):
    return lambda parse: Target(parse, functools.cache(seeds), refusal)


def find(name):
    return getattr(importlib.import_module(f"tests.fuzz.{TARGETS[name]}"), name.replace("-", "_"))


@contextlib.contextmanager
def quiet():
    """Our own warnings are expected. One from numpy would reach the user as noise, and so is a fault."""
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            yield
    finally:
        logging.disable(logging.NOTSET)


def check_flows(flows):
    """What the detector takes for granted."""
    assert {len(column) for column in vars(flows).values()} == {len(flows)}
    assert np.isfinite(flows.time).all() and np.isfinite(flows.duration).all()
    for name in ("duration", "packets", "bytes", "reply_packets", "reply_bytes"):
        assert (getattr(flows, name) >= 0).all(), name
    assert (flows.sampling >= 1).all()
