"""Two loops that hand a run's points to workers: in batches, and asynchronously."""

from __future__ import annotations

from collections import deque

import numpy as np

from araco_opt._runners.run import Run
from araco_opt._runners.workers.base import Workers


def drive_in_batches(run: Run, workers: Workers, size: int | None, parts: int | None) -> None:
    """Evaluate whole batches, and tell them in order, so that timing cannot affect the search.

    A batch is split into `parts` tasks, or into single points if that is None.
    """
    while count := len(batch := run.next_points(size)):
        order = np.arange(count)
        split = order[:, None] if parts is None else np.array_split(order, min(parts, count))
        waiting = deque(run.task(batch[part]) for part in split)
        untold = waiting.copy()
        try:
            while untold:
                run.interruption.check()
                while waiting and workers.room() and not run.halted:
                    task = waiting.popleft()
                    workers.submit(task, run.call(task))
                if run.halted:
                    workers.halt()
                    if not workers.is_busy():
                        break
                for task, result in workers.collect():
                    run.record(task, result)
                while untold and untold[0].has_ended:
                    run.tell(untold.popleft())
                    if (
                        health_check := run.health_check(waiting[-1] if waiting else None)
                    ) is not None:
                        if waiting and waiting[-1].has_ended:
                            waiting.pop()
                        waiting.appendleft(health_check)
                        untold.append(health_check)
        finally:
            if untold:
                for task, result in workers.salvage():
                    run.record(task, result)
                for task in untold:
                    run.tell(task)


def drive_asynchronously(run: Run, workers: Workers) -> None:
    """Ask again as each result arrives."""
    try:
        while True:
            run.interruption.check()
            has_no_work = False
            while not has_no_work and workers.room():
                task = run.health_check()
                if task is None and len(asked := run.next_points(1)):
                    task = run.task(asked)
                if task is None:
                    has_no_work = True
                else:
                    workers.submit(task, run.call(task))
            if is_over := run.halted or run.engine.stop_reason is not None:
                workers.halt()
            if (is_over or has_no_work) and not workers.is_busy():
                return
            for task, result in workers.collect():
                run.record(task, result)
                run.tell(task)
    finally:
        for task, result in workers.salvage():
            run.record(task, result)
            run.tell(task)
