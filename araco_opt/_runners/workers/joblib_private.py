"""All that we use of joblib beyond its documented interface. None of it is needed on import."""

from __future__ import annotations

import multiprocessing
import re
from typing import Any


def loky_context() -> Any:
    """Return the context that starts joblib's workers, without importing the user's script."""
    from joblib.externals.loky.backend import get_context

    return get_context("loky")


def worker_death(message: str) -> Exception:
    """Return the exception that joblib raises when a worker dies."""
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    return TerminatedWorkerError(message)


def backend_kind(backend: Any) -> str:
    """Name a backend that comes with joblib. A subclass, such as Ray's, works in its own way."""
    kinds = {
        "LokyBackend": "loky",
        "MultiprocessingBackend": "multiprocessing",
        "ThreadingBackend": "threading",
        "DaskDistributedBackend": "dask",
    }
    return kinds.get(type(backend).__name__, "other")


def backend_options(backend: Any) -> dict[str, Any]:
    """Return further arguments of `parallel_config`. Another library's backend may lack them."""
    return dict(getattr(backend, "backend_kwargs", {}))


def scattered(backend: Any) -> dict[int, Any]:
    """Return the Dask future of each object in ``scatter=[...]``, by the object's id."""
    return dict(getattr(backend, "data_futures", {}))


def dask_futures(backend: Any) -> list[Any]:
    """Return the futures of the tasks that the Dask backend waits for."""
    return list(backend.waiting_futures.futures)


def pool_workers() -> set[Any]:
    """Return the pids of the live children that joblib's two kinds of pool have started."""
    children = multiprocessing.active_children()
    return {each.pid for each in children if re.search("LokyProcess|PoolWorker", each.name)}


def loky_pool() -> Any:
    """Return the pool that joblib's default backend keeps between jobs, if there is one."""
    from joblib.externals.loky import reusable_executor

    return reusable_executor._executor


def end_idle_workers(pool: Any) -> None:
    """Make the pool start new processes for its next task. Whoever holds it can go on using it."""
    if not (pool._pending_work_items or pool._flags.broken or pool._flags.shutdown):
        with pool._submit_resize_lock:
            size = pool._max_workers
            pool._resize(0)
            pool._max_workers = size
