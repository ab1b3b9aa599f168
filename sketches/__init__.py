"""Streaming anomaly detectors: numpy arrays in, scores out.

>>> from burstwatch.sketches import MidasR
>>> scores = MidasR(seed=0).observe(src=[1, 1, 1], dst=[2, 2, 3], tick=[100, 101, 101])
>>> scores.shape
(3,)

The names in `__all__` are the public interface; the modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from burstwatch.sketches.anoedge_g import AnoEdgeG as AnoEdgeG
    from burstwatch.sketches.anoedge_l import AnoEdgeL as AnoEdgeL
    from burstwatch.sketches.anograph import AnoGraph as AnoGraph
    from burstwatch.sketches.anograph import AnoGraphK as AnoGraphK
    from burstwatch.sketches.count_min import CountMinSketch as CountMinSketch
    from burstwatch.sketches.higher_order import HigherOrderSketch as HigherOrderSketch
    from burstwatch.sketches.midas import Midas as Midas
    from burstwatch.sketches.midas import MidasR as MidasR
    from burstwatch.sketches.midas_alarm import MidasAlarm as MidasAlarm
    from burstwatch.sketches.midas_f import MidasF as MidasF
    from burstwatch.sketches.mstream import MStream as MStream
    from burstwatch.sketches.sess import Sess as Sess
    from burstwatch.sketches.sess import Sess3D as Sess3D
    from burstwatch.sketches.spotlight import SpotLight as SpotLight

# A module is imported when its class is first used, so that the agent pays only for those it runs.
_MODULES = {
    "AnoEdgeG": "anoedge_g",
    "AnoEdgeL": "anoedge_l",
    "AnoGraph": "anograph",
    "AnoGraphK": "anograph",
    "CountMinSketch": "count_min",
    "HigherOrderSketch": "higher_order",
    "MStream": "mstream",
    "Midas": "midas",
    "MidasAlarm": "midas_alarm",
    "MidasF": "midas_f",
    "MidasR": "midas",
    "Sess": "sess",
    "Sess3D": "sess",
    "SpotLight": "spotlight",
}

if not TYPE_CHECKING:  # A type checker that saw these would accept any misspelt name.
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> type:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
