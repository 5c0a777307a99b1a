import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import optuna
import pytest
from optuna.storages import journal

from araco_opt import Measurement
from araco_opt.integrations import AracoSampler
from araco_opt.integrations._optuna.search import Search

optuna.logging.set_verbosity(optuna.logging.ERROR)


def engine(study):
    return study.sampler._known.search.engine


def solved(objective, trials, seed=0, **options):
    study = optuna.create_study(sampler=AracoSampler(seed=seed), study_name="s", **options)
    study.optimize(objective, n_trials=trials)
    return study


def forbid_random_draws(monkeypatch):
    draw = "optuna.samplers.RandomSampler.sample_independent"
    monkeypatch.setattr(draw, lambda *args: pytest.fail(f"{args[-2]} was drawn at random"))


def objective(trial):
    x, rate = trial.suggest_float("x", -5, 5), trial.suggest_float("rate", 1e-3, 1, log=True)
    n, kind = trial.suggest_int("n", 0, 40, step=4), trial.suggest_categorical("kind", ["a", None])
    return (x - 1) ** 2 - rate + (n - 12) ** 2 / 50 + (kind == "a")


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_optimizes_without_falling_back_to_random(direction, sign, monkeypatch):
    study = optuna.create_study(direction=direction, sampler=AracoSampler(seed=0))
    study.optimize(lambda trial: sign * objective(trial), n_trials=1)
    monkeypatch.setattr(AracoSampler, "sample_independent", lambda *args: pytest.fail("random"))
    study.optimize(lambda trial: sign * objective(trial), n_trials=60)
    assert sign * study.best_value == pytest.approx(-1, abs=1e-3)


@pytest.mark.slow
def test_failed_pruned_enqueued_and_conditional_trials_in_threads():
    def troubled(trial):
        if trial.suggest_float("x", -5, 5) < -1:
            raise ArithmeticError
        if (value := objective(trial)) > 12:
            raise optuna.TrialPruned
        return value + (trial.suggest_float("extra", 0, 1) if trial.params["kind"] else 0)

    study = optuna.create_study(sampler=AracoSampler(seed=0))
    study.optimize(troubled, n_trials=10, catch=ArithmeticError)
    study.enqueue_trial({"x": -3})
    study.enqueue_trial({"x": 2, "n": 8})
    study.optimize(troubled, n_trials=60, n_jobs=2, catch=ArithmeticError)
    assert study.best_value < 0
    assert engine(study).history.nfail > 0
    assert len(engine(study).pending) <= 2


@pytest.mark.slow
def test_a_reloaded_study_goes_on_from_its_trials(tmp_path):
    def storage(path=str(tmp_path / "study.log")):
        return journal.JournalStorage(
            journal.JournalFileBackend(path, journal.JournalFileOpenLock(path))
        )

    first = optuna.create_study(storage=storage(), study_name="s", sampler=AracoSampler(seed=0))
    first.optimize(objective, n_trials=20)
    assert pickle.loads(pickle.dumps(first.sampler))._known.search.told == set(range(19))
    study = optuna.load_study(storage=storage(), study_name="s", sampler=AracoSampler(seed=0))
    study.optimize(objective, n_trials=5)
    assert len({repr(trial.params) for trial in study.trials}) == 25
    assert engine(study).history.nfev == 24


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_steers_by_constraints_even_if_some_are_seldom_set(direction, sign):
    def limited(trial):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
        trial.set_constraint("value", 2 - x)
        if trial.number > 5 and y > 3:
            trial.set_constraint("late", y - 4)
        return sign * (x * x + y * y)

    assert sign * solved(limited, 40, direction=direction).best_value == pytest.approx(4, abs=1e-3)


def branching(trial):
    if trial.suggest_categorical("kind", ["flat", "deep"]) == "flat":
        return 0.5 + (trial.suggest_float("a", 0, 1) - 0.3) ** 2
    count = trial.suggest_int("layers", 1, 3)
    misses = [(trial.suggest_float(f"width{i}", 0, 1) - 0.7) ** 2 for i in range(count)]
    return sum(misses) + abs(count - 2) / 4


@pytest.mark.slow
def test_conditional_parameters_are_modelled(monkeypatch):
    study = optuna.create_study(sampler=AracoSampler(seed=0))
    study.enqueue_trial({"kind": "flat"})
    for layers in (3, 2, 1):
        study.enqueue_trial({"kind": "deep", "layers": layers})
    study.optimize(branching, n_trials=4)
    forbid_random_draws(monkeypatch)
    study.optimize(branching, n_trials=60)
    assert study.best_value < 1e-4
    assert engine(study).space.conditions.needs == {
        "a": {"kind": [0]},
        "layers": {"kind": [1]},
        "width0": {"kind": [1]},
        "width1": {"layers": [1, 2]},
        "width2": {"layers": [2]},
    }


@pytest.mark.slow
def test_a_parameter_that_appears_beyond_a_real_threshold():
    def stepped(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.8) ** 2 + ((trial.suggest_float("y", 0, 1) - 0.2) ** 2 if x > 0.4 else 0.3)

    assert solved(stepped, 50).best_value < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(0, 5), (2, 4), (2.75, 3.25)])
def test_a_changed_range_keeps_the_old_trials(low, high, monkeypatch):
    def within(low, high):
        def distance(trial):
            x, y = (
                trial.suggest_float("x", low, high),
                trial.suggest_float("y", low, high, step=0.25),
            )
            return (x - 3) ** 2 + (y - 3) ** 2 + abs(trial.suggest_int("n", 0, 4 * int(high)) - 9)

        return distance

    study = solved(within(0, 1), 15)
    forbid_random_draws(monkeypatch)
    study.optimize(within(low, high), n_trials=40)
    assert (engine(study).history.nfev, study.best_value < 1e-2) == (54, True)


@pytest.mark.slow
def test_ranges_that_depend_on_earlier_values(monkeypatch):
    def ordered(trial):
        low = trial.suggest_float("low", 1e-3, 1, log=True)
        high = trial.suggest_float("high", low, 1, log=True)
        count = trial.suggest_int("count", 1, 20)
        chosen = trial.suggest_int("chosen", 1, count)
        return (low - 0.2) ** 2 + (high - 0.3) ** 2 + ((count - 12) ** 2 + (chosen - 9) ** 2) / 100

    study = solved(ordered, 3)
    forbid_random_draws(monkeypatch)
    study.optimize(ordered, n_trials=70)
    assert study.best_value < 0.011


@pytest.mark.slow
def test_workers_on_one_storage_suggest_distinct_points():
    def lattice(trial):
        return sum((trial.suggest_int(name, 0, 50) - 17) ** 2 for name in "abc")

    where = {"storage": optuna.storages.InMemoryStorage(), "study_name": "s"}
    study = optuna.create_study(**where)
    study.optimize(lattice, n_trials=1)
    lattice(study.ask())  # its worker dies
    workers = [optuna.load_study(sampler=AracoSampler(seed=0), **where) for _ in range(6)]
    running = []
    for worker in workers * 10:
        if len(running) == len(workers):
            study.tell(*running.pop(0))
        running.append((trial := worker.ask(), lattice(trial)))
    assert len({repr(trial.params) for trial in study.trials}) == 62
    assert len(engine(workers[-1]).pending) == 6


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_hyperband_has_one_search_that_learns_from_pruned_trials(direction, sign):
    def curve(trial):
        value = sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "xyz")
        for step in range(1, 10):
            trial.report(sign * (value + 9 / step - 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return sign * value

    study = solved(curve, 2, direction=direction, pruner=optuna.pruners.HyperbandPruner(1, 9))
    first = engine(study)
    study.optimize(curve, n_trials=48)
    assert engine(study) is first
    assert sum(trial.state.name == "PRUNED" for trial in study.trials) > 5
    assert (first.history.nfev, first.history.nfail, abs(study.best_value) < 1e-3) == (49, 0, True)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_what_cannot_be_modelled_does_not_end_the_study():
    def odd(trial):
        trial.suggest_int("seed", 0, 2**63 - 1)
        trial.suggest_float("vast", -1e305, 1e305)
        return min((trial.suggest_float("x", 0, 1) - 0.3) ** 2, 9)

    study = solved(odd, 3)
    for x in (float("inf"), -7):
        study.enqueue_trial({"x": x})
    study.optimize(odd, n_trials=20)
    assert study.best_value < 1e-6
    assert len({trial.params["seed"] for trial in study.trials}) == 23


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_under_a_sampler_that_fixes_a_parent():
    study = solved(branching, 12)
    study.sampler = optuna.samplers.PartialFixedSampler({"kind": "flat"}, study.sampler)
    study.optimize(branching, n_trials=25)
    assert min(trial.value for trial in study.trials[12:]) == pytest.approx(0.5, abs=1e-2)


@pytest.mark.slow
def test_several_objectives_with_a_constraint_and_pruned_trials():
    def objective(trial):
        x, y = trial.suggest_float("x", -2, 3), trial.suggest_float("y", -2, 3)
        if trial.number == 4:
            raise optuna.TrialPruned
        trial.set_constraint("near", x - 0.8)
        return x**2 + y**2, -((x - 1) ** 2) - (y - 1) ** 2

    study = optuna.create_study(directions=["minimize", "maximize"], sampler=AracoSampler(seed=0))
    study.optimize(objective, n_trials=30)
    on_the_line = [t for t in study.best_trials if abs(t.params["x"] - t.params["y"]) < 0.3]
    assert len(on_the_line) >= 10


def test_an_objective_may_return_measurements():
    def measure(trial):
        x = trial.suggest_float("x", 0, 1)
        return (Measurement(1.0, 0.5) if trial.number % 2 else 1.0), x

    study = optuna.create_study(sampler=AracoSampler(noisy=True), directions=["minimize"] * 2)
    study.optimize(measure, n_trials=3)
    study.sampler = AracoSampler(noisy=True)  # which has only the storage to go by
    study.optimize(measure, n_trials=1)
    assert engine(study).history.trials.stderr.tolist() == [None, {"value 0": 0.5}, None]


def test_a_measurement_without_noise_is_refused_and_its_value_kept():
    study = optuna.create_study(sampler=AracoSampler())
    with pytest.raises(ValueError, match="needs noisy=True"):
        study.optimize(lambda trial: Measurement(3.0, 0.5), n_trials=2)
    assert [trial.value for trial in study.trials] == [3]


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.filterwarnings("ignore:Fixed parameter")
@pytest.mark.parametrize(
    ("way", "y"),
    [("sampler", 3), ("sampler", 6), ("choice", 3), ("queue", 3), ("range", 3), ("range", 6)],
)
def test_the_others_are_optimized_for_a_parameter_that_is_fixed_midway(way, y):
    ends = [-5, 5]

    def coupled(trial):
        x = trial.suggest_float("x", -8, 8)
        if way == "choice":
            used = trial.suggest_categorical("y", [-3, 3])
        else:
            used = trial.suggest_float("y", *ends)
        return (x - used) ** 2 + 0.1 * (used + 3) ** 2

    study = solved(coupled, 15)
    if way == "range":
        ends[:] = y, y
    elif way == "queue":
        for _ in range(14):
            study.enqueue_trial({"y": y})
    else:
        study.sampler = optuna.samplers.PartialFixedSampler({"y": y}, study.sampler)
    study.optimize(coupled, n_trials=14)
    best = min(study.trials[15:], key=lambda trial: trial.value)
    assert best.params == {"x": pytest.approx(y, abs=0.02), "y": y}


def sphere(trial):
    return sum(trial.suggest_float(name, -5, 5) ** 2 for name in "xyz")


@pytest.mark.slow
def test_workers_with_one_seed_never_run_the_same_trial(monkeypatch):
    """They all choose before any of them has stored its choice."""
    storage, count = optuna.storages.InMemoryStorage(), 4
    optuna.create_study(storage=storage, study_name="s")
    barrier, has_waited, ask = threading.Barrier(count), set(), Search.ask

    def ask_together(search, number, fixed):
        cells = ask(search, number, fixed)
        if number not in has_waited:
            has_waited.add(number)
            barrier.wait(30)
        return cells

    monkeypatch.setattr(Search, "ask", ask_together)
    workers = [
        optuna.load_study(storage=storage, study_name="s", sampler=AracoSampler(seed=0))
        for _ in range(count)
    ]
    first = [worker.ask() for worker in workers]
    for trial, value in [(trial, sphere(trial)) for trial in first]:
        workers[0].tell(trial, value)
    with ThreadPoolExecutor(count) as threads:
        for _ in range(5):
            list(threads.map(lambda worker: worker.optimize(sphere, n_trials=1), workers))
    points = {tuple(trial.params.values()) for trial in workers[0].trials}
    assert len(points) == 6 * count
