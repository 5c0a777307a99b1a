import pickle

import optuna
import pytest
from optuna.testing import pytest_samplers as reusable

from araco_opt.integrations import AracoSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnCases(
    reusable.BasicSamplerTestCase,
    reusable.RelativeSamplerTestCase,
    reusable.SingleOnlySamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: AracoSampler(seed=0)


def objective(trial):
    x, rate = trial.suggest_float("x", -5, 5), trial.suggest_float("rate", 1e-3, 1, log=True)
    n, kind = trial.suggest_int("n", 0, 40, step=4), trial.suggest_categorical("kind", ["a", None])
    return (x - 1) ** 2 - rate + (n - 12) ** 2 / 50 + (kind == "a")


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_optimizes_without_falling_back_to_random(direction, sign, monkeypatch):
    study = optuna.create_study(direction=direction, sampler=AracoSampler(seed=0))
    study.optimize(lambda trial: sign * objective(trial), n_trials=1)
    monkeypatch.setattr(AracoSampler, "sample_independent", lambda *args: pytest.fail("random"))
    study.optimize(lambda trial: sign * objective(trial), n_trials=60)
    assert sign * study.best_value == pytest.approx(-1, abs=1e-3)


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
    assert study.sampler._search.optimizer.result().nfail > 0
    assert len(study.sampler._search.optimizer.pending) <= 2


def test_a_reloaded_study_goes_on_from_its_trials(tmp_path):
    where = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "s"}
    first = optuna.create_study(sampler=AracoSampler(seed=0), **where)
    first.optimize(objective, n_trials=20)
    assert pickle.loads(pickle.dumps(first.sampler))._search.told == set(range(19))
    study = optuna.load_study(sampler=AracoSampler(seed=0), **where)
    study.optimize(objective, n_trials=5)
    assert len({repr(trial.params) for trial in study.trials}) == 25
    assert study.sampler._search.optimizer.result().nfev == 24
