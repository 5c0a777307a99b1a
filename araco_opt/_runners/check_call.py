"""The check call: earlier results count only if today's function still gives the best of them.

No hash can see all that a function depends on, so the function is asked.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from araco_opt._engine.agreement import disagreement, noisy_disagreement
from araco_opt._engine.engine import Engine
from araco_opt._runners.objective import Returned
from araco_opt._trials.table import Trials

_CALLS_UNDER_NOISE = 5

MakeCalls = Callable[[np.ndarray, int], list[Returned]]  # at these rows, so many times each


class CheckCallFailed(RuntimeError):
    """This is no mismatch, since the simulator may just be down."""

    @classmethod
    def of(
        cls, subject: object, cause: str, option: str = "trust_checkpoint=True"
    ) -> CheckCallFailed:
        return cls(
            f"The check call, which repeats the best call of {subject}, failed: "
            f"{cause.rstrip('.')}. Nothing was changed. Mend the cause and run again, or skip the "
            f"check with {option}."
        )


def check_best(
    engine: Engine,
    make_calls: MakeCalls,
    is_noisy: bool,
    subject: object,
    option: str = "trust_checkpoint=True",
) -> str:
    """Repeat the run's best call. Return how it differs now, or "" if it does not, or is none.

    If it fails, the error names the `subject` that was checked, and the `option` that skips this.
    """
    if (best := engine.history.best) is None:
        return ""
    returned = make_calls(best.row[None], _CALLS_UNDER_NOISE if is_noisy else 1)
    repeats = Trials.joined([each.results for each in returned])
    # Only the run knows which residuals are gaps. An output of another size is a mismatch.
    repeats = repeats.replace(values=np.fmax(repeats.values, engine.encoder.judged(repeats).values))
    if repeats.failed.all():
        raised = next(iter(returned[0].raised.values()), None)
        cause = repeats.errors[0] or "it gave NaN, inf or None"
        original = None if raised is None else raised.to_raise()
        raise CheckCallFailed.of(subject, cause, option) from original
    repeats = repeats[~repeats.failed]
    goal, recorded = engine.settings.goal, engine.history.usable()
    is_best = (recorded.rows == best.row).all(axis=1) & (recorded.values == best.value)
    if is_noisy:
        text = noisy_disagreement(goal, engine.space, recorded, int(is_best.argmax()), repeats)
    else:
        text = disagreement(goal, recorded, int(is_best.argmax()), repeats)
    return text and f"at its best point, {text}"
