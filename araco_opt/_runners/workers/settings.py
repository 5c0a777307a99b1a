"""What `joblib.parallel_config` says about worker processes, so that ours can follow it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle
from joblib import cpu_count, parallel_config
from joblib.disk import memstr_to_bytes
from joblib.parallel import get_active_backend

from araco_opt._runners.workers.annotations import quote_broken_annotations
from araco_opt._runners.workers.joblib_private import backend_kind, backend_options
from araco_opt._runners.workers.user_code import process_state


@dataclass(frozen=True, eq=False)
class ProcessSettings:
    """The defaults are joblib's, except that a worker may write to its view of a large array.

    Attributes
    ----------
    uses_loky : whether loky starts the processes, or else `multiprocessing`.
    environment : variables to set in them.
    """

    uses_loky: bool = True
    environment: dict[str, str] = field(default_factory=dict)
    initializer: Callable[..., Any] | None = None
    initargs: tuple[Any, ...] = ()
    idle_worker_timeout: float = 300
    temp_folder: str | None = None
    max_nbytes: int | None = 2**20
    mmap_mode: Any = "c"

    @classmethod
    def configured(cls, count: int = 1) -> ProcessSettings:
        """Return the settings in force, for `count` workers that share the cores."""
        backend = get_active_backend()[0]
        given = backend_options(backend)
        with parallel_config() as config:
            for name in ("temp_folder", "max_nbytes", "mmap_mode"):
                if isinstance(config[name], str | float | int | os.PathLike | None):  # else unset
                    given[name] = config[name]
        if isinstance(given.get("max_nbytes"), str):
            given["max_nbytes"] = memstr_to_bytes(given["max_nbytes"])
        folder = given.get("temp_folder") or os.environ.get("JOBLIB_TEMP_FOLDER")
        names = "initializer", "initargs", "idle_worker_timeout", "max_nbytes", "mmap_mode"
        return cls(
            uses_loky=backend_kind(backend) != "multiprocessing",
            environment=_thread_limits(backend, count),
            temp_folder=os.path.expanduser(folder) if folder else None,  # noqa: PTH111
            **{name: given[name] for name in names if name in given},
        )

    def picklable(self) -> ProcessSettings:
        """Return settings that can be sent to a worker of joblib's, for processes of its own."""
        quote_broken_annotations(self.initializer)
        try:
            cloudpickle.dumps((self.initializer, self.initargs))
        except Exception as error:  # such as a lock, which only a new process can be given
            text = f"The processes that make the calls cannot run the initializer: {error}"
            warnings.warn(text, RuntimeWarning, stacklevel=2)
            return replace(self, initializer=None, initargs=())
        return self

    def starting_state(self) -> Any:
        """Return what a new worker would begin with, and so what a reused one must have."""
        own = self.initializer, *map(id, self.initargs), self.idle_worker_timeout
        return process_state(), self.environment, own


def _thread_limits(backend: Any, count: int) -> dict[str, str]:
    """Share the cores among the workers, as joblib does."""
    if count == 1:
        return {}
    given, share = backend.inner_max_num_threads, max(cpu_count() // count, 1)
    return {
        name: str(given or os.environ.get(name, share)) for name in backend.MAX_NUM_THREADS_VARS
    }
