"""ONNX models at run time, without torch."""

from burstwatch.models.exgan import ExGan
from burstwatch.models.file import ModelError
from burstwatch.models.memstream import Driver, MemStream, Options
from burstwatch.models.reduction import Reduction

__all__ = ["Driver", "ExGan", "MemStream", "ModelError", "Options", "Reduction"]
