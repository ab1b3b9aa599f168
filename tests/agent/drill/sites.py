"""Small sites whose every attempt is known, and the frozen model."""

import gzip
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from burstwatch.agent.addresses import pack
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.drill.windows import WindowRecorder
from burstwatch.agent.simulate import protocols
from burstwatch.agent.simulate.site import inbound, strangers
from burstwatch.agent.simulate.traffic import Activity, arrivals, play_flows
from burstwatch.agent.watch import Watch

SAMPLES = Path(__file__).parent / "samples"
START, SERVER = 1_750_000_000, "192.168.1.10"


def visitors(rate, start, end, *, answered=True, server=SERVER):
    """Strangers who connect to a local server, or try to."""

    def draw(rng, since, until):
        time = arrivals(rng, rate, since, until)
        calls = inbound(rng, time, strangers(rng, len(time)), pack([server]), 443)
        return protocols.connection(calls, 100, 100) if answered else [protocols.syn(calls)]

    return Activity(start, end, 10 * rate, draw)


def record(activities, seconds=10, end=np.inf, batch=10**9):
    recorder = WindowRecorder(seconds)
    watch = Watch(Pipeline(), [recorder], agent="", boot="")
    for flows in play_flows(activities, end=end):
        for at in range(0, len(flows), batch):
            watch.feed(flows[at : at + batch])
    watch.finish()
    return recorder.windows()


def exact_model(windows, day, month, year, shape=0):
    """Stands in for a trained model: the recording's mean window, at so many attempts a second for each period."""
    pattern = windows.grids().sum(axis=0) / windows.attempts.sum() * windows.seconds
    rates = {1: day, 30: month, 365: year}
    return SimpleNamespace(
        file=SimpleNamespace(
            name="site.onnx",
            facts={"window_seconds": windows.seconds, "tail": {"shape": shape}},
            arrays=vars(windows.mix),
            checking=np.errstate,
        ),
        shape=pattern.shape,
        max_tau=0.05,
        windows=windows.count,
        sample=lambda n, tau, seed: np.stack([pattern * rates[round(windows.seconds / tau / 86_400)]] * n),
    )


def frozen_model(folder):
    """A tiny model of 300 one-second windows of a server with about 20 visitors a second."""
    path = folder / "site.onnx"
    path.write_bytes(gzip.decompress((SAMPLES / "site-v1.onnx.gz").read_bytes()))
    return path
