"""The Slurm jobs that a killed run has left behind, as its checkpoint records them."""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._runners.objective import as_returned
from araco_opt._runners.workers.queues import has_file, is_slurm_executor, result_of
from araco_opt._saving.checkpoint import Checkpoint


def earlier_jobs(executor: Any, checkpoint: Checkpoint) -> dict[int, Any]:
    """Return them by trial. An id whose files are not here may be that of another cluster's job."""
    if not is_slurm_executor(executor):
        return {}
    from submitit import SlurmJob

    jobs: dict[int, Any] = {
        trial: SlurmJob(each["folder"], each["id"]) for trial, each in checkpoint.jobs.items()
    }
    return {trial: job for trial, job in jobs.items() if job.paths.submitted_pickle.exists()}


def told_results(engine: Engine, jobs: dict[int, Any]) -> Engine:
    """Return a new engine that has been told what the finished jobs gave for its pending points."""
    told = engine.blank(engine.space)
    for trial, job in jobs.items():
        if has_file(job):
            asked = engine.pending.at(engine.pending.positions_of(np.array([trial])))
            returned = as_returned(engine.settings.goal, result_of(job), 1)
            told.tell(returned.results.replace(rows=asked.rows))
    return told
