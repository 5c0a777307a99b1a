"""Pickle what goes to workers, without copying large arrays or data that they already have."""

from __future__ import annotations

import io
import mmap
import pickle
from collections import ChainMap
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from araco_opt._runners.workers.settings import ProcessSettings
from araco_opt._runners.workers.watchdog import temporary_folder


class TaskPickler:
    """Worker processes share large arrays through files, as joblib's do."""

    def __init__(self, settings: ProcessSettings) -> None:
        self._settings, self._cleanup = settings, ExitStack()
        self._files: dict[int, tuple[np.ndarray, Path]] = {}  # holding an array keeps its id valid

    def pack(self, value: Any, shares_arrays: bool) -> bytes:
        """Shared arrays are kept until `close`, so they should be those that many tasks use."""
        reducers = dict.fromkeys((np.ndarray, np.memmap) if shares_arrays else (), self._reduce)
        if not self._settings.uses_loky:  # by name if possible, to see what an initializer has set
            with suppress(Exception):
                return _dumps(pickle.Pickler, value, reducers)
        try:
            return _dumps(cloudpickle.Pickler, value, reducers)
        except Exception as error:
            raise pickle.PicklingError(
                f"With timeout or n_jobs, calls run in other processes, but the objective or its "
                f"arguments cannot be sent there: {error}. Create such objects inside the "
                "objective, or use executor=ThreadPoolExecutor(...)."
            ) from error

    def remove_files(self) -> bool:
        """Tell whether that worked. Windows refuses while a worker has one of them mapped."""
        try:
            for _, path in self._files.values():
                path.unlink(missing_ok=True)
        except OSError:
            return False
        return True

    def close(self) -> None:
        self._cleanup.close()

    @cached_property
    def _folder(self) -> Path:
        return self._cleanup.enter_context(temporary_folder(self._settings.temp_folder))

    def _reduce(self, array: np.ndarray) -> Any:
        whole = _memmap_behind(array)
        if whole is not None and whole.filename and whole.mode != "c" and array.size:
            mapping = whole.filename, "r" if whole.mode == "r" else "r+", whole.offset, whole.nbytes
            start = array.ctypes.data - whole.ctypes.data
            layout = array.shape, array.dtype, start, array.strides
            return _view_of_file, (type(array), mapping, layout)
        largest, mode = self._settings.max_nbytes, self._settings.mmap_mode
        if largest is None or mode is None or array.nbytes <= largest or array.dtype.hasobject:
            return np.asarray(array).__reduce__()
        if id(array) not in self._files:
            self._files[id(array)] = array, self._folder / f"{len(self._files)}.npy"
            np.save(self._files[id(array)][1], array)
        return _mapped, (self._files[id(array)][1], "r+" if mode == "w+" else mode)


class PackedFunction:
    """A function as cloudpickle's bytes, without the objects that are kept apart.

    Call it with its argument, and then those objects.
    """

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @classmethod
    def of(cls, function: Any, is_apart: Callable[[Any], bool]) -> tuple[PackedFunction, list[Any]]:
        """Return it, and the objects that were left out."""
        found: dict[int, Any] = {}

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if not is_apart(value):
                    return None
                found[id(value)] = value
                return list(found).index(id(value))

        return cls(_dumps(Pickler, function, {})), list(found.values())

    def __call__(self, argument: Any, *objects: Any) -> Any:
        class Unpickler(pickle.Unpickler):
            def persistent_load(self, position: int) -> Any:
                return objects[position]

        return Unpickler(io.BytesIO(self._pickled)).load()(argument)


def _dumps(kind: Any, value: Any, reducers: Any) -> bytes:
    stream = io.BytesIO()
    own = {} if kind is pickle.Pickler else kind.dispatch_table
    for_pipes: Any = ForkingPickler(stream).dispatch_table

    class Pickler(kind):
        dispatch_table = ChainMap(reducers, own, for_pipes)

    Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(value)
    return stream.getvalue()


def _memmap_behind(array: Any) -> np.memmap | None:
    """Return the memmap that an array is, or is a view of."""
    while (base := getattr(array, "base", None)) is not None:
        if isinstance(base, mmap.mmap):
            return array if isinstance(array, np.memmap) else None
        array = base
    return None


def _view_of_file(kind: Any, mapping: tuple[Any, ...], layout: tuple[Any, ...]) -> np.ndarray:
    (path, mode, offset, size), (shape, dtype, start, strides) = mapping, layout
    whole = np.memmap(path, np.uint8, mode, offset, size)
    view = np.ndarray.__new__(kind, shape, dtype, whole, start, strides)
    view.__array_finalize__(whole)  # gives a memmap its `filename` and `flush`
    return view


def _mapped(path: Path, mode: Any) -> np.ndarray:
    return np.asarray(np.load(path, mmap_mode=mode))
