"""The runs behind tests/fixtures/, at each stage that a file can be in.

`python saved_runs.py fixtures/vN` records them with the installed release. Do that once for a new
format version, and never again: the files stand for what users have. Names after the folder record
only those runs, as was done for `v2-goals` and `v3`.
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


def rough_simulation(x):
    noise = rough_bowl(x) - bowl(x)
    outputs = {"mass": x.sum(), "stress": x @ x, "misfit": x - 0.3, "cost": bowl(x)}
    return {name: value + noise for name, value in outputs.items()} | {"ok": bool(x[0] > -0.5)}


def two_bowls(x):
    return None if x[1] > 1.9 else {"mass": bowl(x), "cost": bowl(x - 1), "stress": x @ x}


def mixed_simulation(point):
    return {"mass": mixed_bowl(point), "cost": point["rate"], "stress": point["cells"] / 40}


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
RESIDUALS = {"objective": SumOfSquares("misfit")}
FRONT = {"objective": {"mass": "minimize", "cost": "minimize"}}
PASS_FAIL = {"objective": "mass", "subject_to": {"ok": (True, True)}}
GOALS = {
    "limits-new": (simulation, 0, 2, LIMITS),
    "limits-restarted": (simulation, 60, 2, LIMITS),
    "limits-converged": (simulation, 200, 0, LIMITS | {"tol": 1e-9}),
    "limits-noisy": (rough_simulation, 30, 2, LIMITS | {"noisy": True}),
    "limits-mixed": (mixed_simulation, 20, 3, LIMITS | {"domain": MIXED}),
    "limits-araco": (simulation, 40, 2, paper("araco", **LIMITS)),
    "pass-fail": (rough_simulation, 20, 1, PASS_FAIL),
    "residuals-restarted": (simulation, 40, 3, RESIDUALS | {"batch_size": 3}),
    "residuals-noisy": (rough_simulation, 20, 1, RESIDUALS | {"noisy": True}),
    "front-new": (two_bowls, 0, 1, FRONT),
    "front-early": (two_bowls, 3, 2, FRONT),
    "front-limits": (two_bowls, 30, 3, LIMITS | FRONT),
    "front-noisy": (rough_simulation, 20, 1, FRONT | {"noisy": True}),
    "front-mixed": (mixed_simulation, 15, 2, FRONT | {"domain": MIXED}),
}
RUNS |= SINCE_VERSION_2 | GOALS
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
    "limits-restarted",
    "limits-noisy",
    "residuals-restarted",
    "front-limits",
    "front-noisy",
)
EXPERIMENTS = ("noisy", "failing", "no-history", "surveying", "araco", "limits")
EXPERIMENTS += ("residuals-noisy", "front-limits", "front-noisy")
IN_VERSION_3 = (
    *("new", "restarted", "noisy", "constrained", "failing", "no-history", "araco", "written"),
    *("limits", "residuals-restarted", "front-limits"),
)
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
    more += ("pareto",) * (result.pareto is not None)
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


def record(folder, names):
    folder.mkdir()
    expected = {}
    for name in names:
        objective, calls, *_ = RUNS[name]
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
    record(Path(sys.argv[1]), sys.argv[2:] or RUNS)
