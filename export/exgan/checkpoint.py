"""Keeps a run's progress beside its output, so that the same command goes on after an interruption."""

import hashlib
import logging
import zipfile
from pathlib import Path

import numpy as np
import torch

from burstwatch.agent.columns import Column
from burstwatch.agent.service.files import replacing
from burstwatch.export.exgan.training import Training

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


class Checkpoint:
    """MODEL.checkpoint.npz: plain arrays, and a digest of the data and the plan that they belong to."""

    def __init__(self, model: Path, grids: Column, training: Training) -> None:
        self.path = model.with_name(f"{model.stem}.checkpoint.npz")
        self._training = training
        self._digest = hashlib.sha256(f"{list(vars(training.plan).values())} {grids.shape}".encode())
        self._digest.update(np.ascontiguousarray(grids, "<f4").data)

    def save(self) -> None:
        """Write the run as it stands between two legs."""
        tensors = [tensor.numpy() for tensor in self._training.tensors()]
        with replacing(self.path) as file:
            np.savez(file, *tensors, version=FORMAT_VERSION, done=self._training.done, run=self._digest.hexdigest())

    def resume(self) -> None:
        """Take up the saved run if there is one. Warn, and change nothing, if it cannot be used."""
        try:
            done, arrays = self._read()
        except FileNotFoundError:
            return
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            log.warning("%s cannot be used, so training starts over: %s", self.path, error)
            return
        for tensor, array in zip(self._training.tensors(), arrays, strict=True):
            tensor.copy_(torch.from_numpy(array))
        self._training.done = done
        log.info("resuming at step %s of %s", f"{done:,}", f"{self._training.total:,}")

    def remove(self) -> None:
        """Drop it, once the model is written."""
        self.path.unlink(missing_ok=True)

    def _read(self) -> tuple[int, list[Column]]:
        with self.path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as saved:
            if saved["version"] != FORMAT_VERSION:
                raise ValueError(f"it is of version {saved['version']}, and this release reads {FORMAT_VERSION}")
            if saved["run"] != self._digest.hexdigest():
                raise ValueError("it is of other data or other options")
            shapes = [tuple(tensor.shape) for tensor in self._training.tensors()]
            done, arrays = int(saved["done"]), [saved[f"arr_{number}"] for number in range(len(shapes))]
        if [array.shape for array in arrays] != shapes or not 0 <= done <= self._training.total:
            raise ValueError("it does not fit the networks")
        return done, arrays
