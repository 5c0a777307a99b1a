"""Show the user a run as it goes on: by a progress bar, and by a callback."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from araco_opt._checks import import_extra
from araco_opt._engine.engine import Engine
from araco_opt._optimizer.callback import call_with_result
from araco_opt._report.progress import progress_text


class ProgressBar:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._bar = import_extra("tqdm.auto", "progress").tqdm(
            total=engine.stopping.max_evals,
            initial=engine.history.nfev,
            unit="call",
            postfix=progress_text(engine),
        )

    def advance(self, calls: int) -> None:
        self._bar.set_postfix_str(progress_text(self._engine), refresh=False)
        self._bar.update(calls)

    def close(self) -> None:
        self._bar.close()


def asks_to_stop(callback: Callable[..., Any], engine: Engine) -> bool:
    try:
        returned = call_with_result(callback, engine)
    except StopIteration:
        return True
    return isinstance(returned, bool | np.bool_) and bool(returned)
