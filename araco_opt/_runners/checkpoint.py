"""A run's journal: its first state, then every point asked and every result."""

from __future__ import annotations

import os
from typing import Any

from araco_opt._checks import seed_identity
from araco_opt._optimizer import persistence
from araco_opt._optimizer.optimizer import AracoOptimizer
from araco_opt._saving import lines
from araco_opt._saving.files import Journal


def open_checkpoint(
    path: str | os.PathLike[str], optimizer: AracoOptimizer, random_state: Any
) -> Journal:
    """Start a journal for the new `optimizer`, or bring it to the end of the one at `path`."""
    journal = Journal(path, persistence.KIND)
    seed, limits = seed_identity(random_state), persistence.limits_event(optimizer)
    try:
        if not journal.records:
            journal.append(persistence.snapshot(optimizer, random_state=seed))
            return journal
        saved = journal.records[0]
        if seed is not None and saved.get("random_state") is not None:
            lines.require_same(journal.path, saved, {"random_state": seed})
        persistence.restore(optimizer, journal.path, journal.records)
        if persistence.limits_event(optimizer) != limits:
            journal.append(limits)
        persistence.apply_limits(optimizer, limits)
    except BaseException:
        journal.close()
        raise
    return journal
