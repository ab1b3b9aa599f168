"""Saving and restoring a detector: its parameters and its arrays, with a version and without pickle."""

import inspect
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]

STATE_VERSION = 1


class Stateful(ABC):
    """Base of everything that can be saved.

    A subclass keeps each constructor parameter in an attribute of the same name, and everything that it learns in
    arrays of fixed shape, which `_arrays` lists.
    """

    @abstractmethod
    def _arrays(self) -> State:
        """The live arrays, by name. `restore` writes into them."""

    def _check_arrays(self, arrays: State) -> None:
        """Raise ValueError if arrays of the right shapes hold values that no stream can lead to."""
        for name, array in arrays.items():
            if array.dtype.kind == "f" and not np.isfinite(array).all():
                raise ValueError(f"{name} is not finite")

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._parameters().items())})"

    def state(self) -> State:
        """A copy of all that is needed to carry on, as plain arrays that are fit for `numpy.savez`."""
        header = {"version": STATE_VERSION, "kind": type(self).__name__, "parameters": self._parameters()}
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        return {"header": np.frombuffer(json.dumps(header).encode(), np.uint8).copy(), **arrays}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Take over a state that was saved with the same parameters. On a ValueError nothing has changed."""
        saved, own = self._saved_parameters(state), json.loads(json.dumps(self._parameters()))
        for name in own:
            if saved[name] != own[name]:
                raise ValueError(f"the state was saved with {name}={saved[name]!r}, not {own[name]!r}")
        live = self._arrays()
        try:
            arrays = {name: _like(name, array, state) for name, array in live.items()}
            self._check_arrays(arrays)
        except ValueError as error:
            raise ValueError(f"the state is damaged: {error}") from None
        for name, array in live.items():
            array[...] = arrays[name]

    @classmethod
    def from_state(cls, state: Mapping[str, NDArray[Any]]) -> Self:
        """A new instance with the state's parameters, which carries on where the state was taken."""
        try:
            instance = cls(**cls._saved_parameters(state))
        except TypeError as error:
            raise ValueError(f"the state is damaged: {error}") from None
        instance.restore(state)
        return instance

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the state as an .npz archive, under exactly the name given. A crash leaves the old file whole."""
        if not isinstance(file, str | os.PathLike):
            np.savez(file, **self.state())  # type: ignore[arg-type]
            return
        partial = Path(f"{os.fspath(file)}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as stream:
                self.save(stream)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def load(cls, file: str | os.PathLike[str] | IO[bytes]) -> Self:
        """Read what `save` wrote. Anything else is a ValueError; a file that cannot be opened is an OSError."""
        if isinstance(file, str | os.PathLike):
            with Path(file).open("rb") as stream:
                try:
                    return cls.load(stream)
                except ValueError as error:
                    raise ValueError(f"{os.fspath(file)}: {error}") from None
        try:
            with np.load(file, allow_pickle=False) as archive:
                state = dict(archive)
        except Exception as error:  # zipfile, zlib and numpy's header parser each raise kinds of their own.
            raise ValueError(f"not a saved {cls.__name__}, or a damaged one") from error
        return cls.from_state(state)

    @classmethod
    def _saved_parameters(cls, state: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
        try:
            header = json.loads(state["header"].tobytes())
            version, kind, parameters = header["version"], header["kind"], dict(header["parameters"])
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
            raise ValueError("the state is damaged: its header is missing or unreadable") from None
        if version != STATE_VERSION:
            raise ValueError(f"the state has version {version!r}, and this release reads version {STATE_VERSION}")
        if kind != cls.__name__:
            raise ValueError(f"the state is of a {kind}, not of a {cls.__name__}")
        if parameters.keys() != inspect.signature(cls).parameters.keys():
            raise ValueError(f"the state is damaged: its parameters are not those of a {kind}")
        return parameters


def _like(name: str, live: NDArray[Any], state: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """The saved array that replaces `live`, in this machine's byte order and word size."""
    if name not in state:
        raise ValueError(f"{name} is missing")
    saved = np.asarray(state[name])
    if saved.shape != live.shape or saved.dtype.kind != live.dtype.kind:
        raise ValueError(f"{name} is {saved.dtype.name}{saved.shape}, not {live.dtype.name}{live.shape}")
    return saved.astype(live.dtype)


def check_not_negative(arrays: State, *names: str) -> None:
    """Raise ValueError if one of the named arrays of counts holds a value below zero."""
    for name in names:
        if (arrays[name] < 0).any():
            raise ValueError(f"{name} is negative")
