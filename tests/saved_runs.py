"""The runs behind tests/fixtures/, at each stage that a file can be in.

`python saved_runs.py fixtures/vN` records them with the installed release. Do that once for a new
format version, and never again: the files stand for what users have.
"""

import json
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
from helpers import MIXED, WRITTEN, as_list, bowl, drive, mixed_bowl, written_bowl
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, Integer, SumOfSquares, minimize, repeat

BOX = [(1, 2)] * 2
SMALL_COLONY = {"n_random": 8, "n_elite": 3, "nc_max": 2}


def rough_bowl(x):
    return bowl(x) + (zlib.crc32(np.round(x, 9).tobytes()) / 2**32 - 0.5) / 5


def brittle_bowl(x):
    if x[0] > 1.7:
        raise ValueError("no mesh")
    return bowl(x)


def margin(x):
    return x[0] + x[1] - 1


def simulation(x):
    if x[0] > 1.55:
        return None
    return {"mass": x.sum(), "stress": np.array([x @ x, 0]), "misfit": x - 0.3, "mesh": "ok"}


def paper(name, **options):
    return {"strategy": name, "params": SMALL_COLONY, **options}


# name: objective, calls told, points left pending, arguments
RUNS = {
    "new": (bowl, 0, 0, {"x0": [[3, 4], [5, 6]]}),
    "early": (bowl, 3, 1, {}),
    "descending": (bowl, 12, 3, {"batch_size": 2}),
    "restarted": (bowl, 90, 2, {}),
    "converged": (bowl, 200, 0, {"tol": 1e-9}),
    "flat": (lambda x: 1.0, 12, 1, {}),
    "noisy": (rough_bowl, 40, 2, {"noisy": True}),
    "constrained": (bowl, 20, 1, {"constraints": margin}),
    "failing": (brittle_bowl, 15, 0, {}),
    "maximizing": (lambda x: -bowl(x), 15, 0, {"direction": "maximize"}),
    "no-history": (bowl, 12, 2, {"keep_history": False}),
    "surveying": (mixed_bowl, 12, 2, {"domain": MIXED}),
    "surveyed": (mixed_bowl, 30, 3, {"domain": MIXED}),
    "finite": (lambda p: p["n"], 6, 1, {"domain": {"n": Integer(0, 11, grow=False)}}),
    "araco": (bowl, 70, 3, paper("araco")),
    "araco-mixed": (mixed_bowl, 50, 2, paper("araco", domain=MIXED)),
    "araco-no-history": (bowl, 70, 0, paper("araco", keep_history=False)),
    "raco-noisy": (rough_bowl, 50, 2, paper("raco", noisy=True)),
}
LIMITS = {"objective": "mass", "subject_to": {"stress": (None, 1)}}
SINCE_VERSION_2 = {
    "limits": (simulation, 12, 2, LIMITS),
    "limits-unmet": (simulation, 3, 0, LIMITS),
    "residuals": (simulation, 5, 1, {"objective": SumOfSquares("misfit")}),
    "equality": (bowl, 6, 1, {"constraints": LinearConstraint([1, 2], 4, 4)}),
    "written": (written_bowl, 25, 2, {"domain": WRITTEN}),
}
RUNS |= SINCE_VERSION_2
CHECKPOINTS = (
    "early",
    "restarted",
    "noisy",
    "constrained",
    "failing",
    "no-history",
    "araco",
    "limits",
    "written",
)
EXPERIMENTS = ("noisy", "failing", "no-history", "surveying", "araco", "limits")
RESULT_FIELDS = (
    *("x", "fun", "x_best_seen", "fun_best_seen", "nfev", "nfail", "nit"),
    *("success", "stop_reason", "history", "domain_history"),
)


def arguments(name, **more):
    return {"domain": BOX, "random_state": 0, **RUNS[name][3], **more}


def tolerant(objective):
    def call(point):
        try:
            return objective(point)
        except ValueError as error:
            return error

    return call


def plain(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def summary(result):
    more = ("outputs", "output_history", "maxcv") if result.objective else ()
    return plain({field: result[field] for field in RESULT_FIELDS + more})


def go_on(optimizer, name, calls=12):
    """Finish the pending points, and return the next ones."""
    objective = tolerant(RUNS[name][0])
    optimizer.tell(optimizer.pending, [objective(point) for point in optimizer.pending])
    return plain(drive(optimizer, objective, calls, n=1))


def saved_run(name):
    objective, calls, pending, _ = RUNS[name]
    optimizer = AracoOptimizer(**arguments(name))
    drive(optimizer, tolerant(objective), calls)
    optimizer.ask(pending)
    return optimizer


def interrupted_after(calls, objective):
    count = iter(range(calls))

    def call(point):
        if next(count, None) is None:
            raise KeyboardInterrupt
        return objective(point)

    return call


def record(folder):
    folder.mkdir()
    expected = {}
    for name, (objective, calls, *_) in RUNS.items():
        optimizer = saved_run(name)
        optimizer.save(folder / f"save-{name}.jsonl")
        expected[f"save-{name}"] = {
            "result": summary(optimizer.result()),
            "pending": plain(as_list(optimizer.pending)),
            "next": go_on(optimizer, name),
        }
        if name in CHECKPOINTS:
            options = arguments(name, checkpoint=folder / f"checkpoint-{name}.jsonl")
            result = minimize(interrupted_after(calls, objective), max_evals=500, **options)
            expected[f"checkpoint-{name}"] = {"result": summary(result)}
        if name in EXPERIMENTS:
            options = arguments(name, checkpoint=folder / f"experiment-{name}.jsonl")
            runs = repeat(objective, n_runs=2, max_evals=14, **options).results
            expected[f"experiment-{name}"] = [summary(result) for result in runs]
    entries = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in expected.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
