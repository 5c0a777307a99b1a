"""An Optuna sampler on the ask/tell optimizer."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.search_space import intersection_search_space
from optuna.trial import FrozenTrial, TrialState

from araco_opt import AracoOptimizer, Categorical, Integer, Real
from araco_opt._checks import check_count, check_flag, seed_sequence
from araco_opt._engine.history import Told
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._space.reading import read_points
from araco_opt._space.values import read_values

Distributions = dict[str, BaseDistribution]


class AracoSampler(BaseSampler):
    """An Optuna sampler that uses the ``"guided"`` strategy within the suggested ranges.

    It searches the parameters that all complete trials share. Others, such as conditional ones,
    and those of the first trial, are drawn at random. Failed and pruned trials mark places to
    avoid. It has one objective.

    Parameters
    ----------
    seed : int, optional
    noisy : bool, default=False
        The same parameters can give different values.

    Examples
    --------
    >>> import optuna
    >>> study = optuna.create_study(sampler=AracoSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=20)
    >>> round(study.best_params["x"], 3)
    2.0
    """

    def __init__(self, *, seed: int | None = None, noisy: bool = False) -> None:
        self._seed = None if seed is None else check_count("seed", seed, minimum=0)
        self._noisy = check_flag("noisy", noisy)
        self._independent = RandomSampler(self._seed)
        self._search: _Search | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        _require_one_objective(study)
        shared = intersection_search_space(study.get_trials(deepcopy=False))
        return {name: each for name, each in shared.items() if not each.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            identity = study.study_name, trials[0].datetime_start, search_space
            if self._search is None or self._search.identity != identity:
                optimizer = AracoOptimizer(
                    {name: _variable(each) for name, each in search_space.items()},
                    direction=study.direction.name.lower(),
                    noisy=self._noisy,
                    # Workers and reloaded studies that share a seed must not share their points.
                    random_state=seed_sequence(self._seed).spawn(trial.number + 1)[-1],
                )
                self._search = _Search(identity, search_space, optimizer)
            self._search.catch_up(trials)
            # A finite space may be used up, but Optuna still wants a trial.
            return self._search.ask(trial.number) or {
                name: self.sample_independent(study, trial, name, each)
                for name, each in search_space.items()
            }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        _require_one_objective(study)
        return self._independent.sample_independent(study, trial, param_name, param_distribution)


@dataclass
class _Search:
    """An optimizer for one search space of one study."""

    identity: tuple[Any, ...]
    space: Distributions
    optimizer: AracoOptimizer
    asked: dict[int, dict[str, Any]] = field(default_factory=dict)
    told: set[int] = field(default_factory=set)

    def ask(self, number: int) -> dict[str, Any]:
        points = self.optimizer.ask(1)
        if not points:
            return {}
        self.asked[number] = points[0]
        return {name: _to_optuna(self.space[name], value) for name, value in points[0].items()}

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        """Tell what finished trials really used, whichever process or sampler chose it."""
        points, values = [], []
        for trial in trials:
            if trial.number in self.told or not trial.state.is_finished():
                continue
            self.told.add(trial.number)
            asked = self.asked.pop(trial.number, {})
            # A trial that failed early has only some of its parameters.
            point = asked | {
                name: _from_optuna(each, trial.params[name])
                for name, each in self.space.items()
                if trial.distributions.get(name) == each
            }
            if asked and point != asked and asked in self.optimizer.pending:
                self.optimizer.cancel(asked)
            if len(point) == len(self.space):
                points.append(point)
                values.append(trial.value if trial.state == TrialState.COMPLETE else None)
        # Not by `tell`, which would warn that other workers' trials match no pending point.
        engine = engine_of(self.optimizer)
        engine.tell(Told(read_points(engine.space, points), *read_values(values, len(points))))


def _require_one_objective(study: Study) -> None:
    if len(study.directions) > 1:
        raise ValueError("AracoSampler optimizes one objective, but the study has several.")


def _is_stepped(distribution: Any) -> bool:
    return distribution.step is not None and not distribution.log


def _variable(distribution: Any) -> Real | Integer | Categorical:
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(range(len(distribution.choices)))
    if _is_stepped(distribution):
        return Integer(0, _from_optuna(distribution, distribution.high), grow=False)
    kind = Integer if isinstance(distribution, IntDistribution) else Real
    return kind(distribution.low, distribution.high, log=distribution.log, grow=False)


def _from_optuna(distribution: Any, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return int(distribution.to_internal_repr(value))
    if _is_stepped(distribution):
        return round((value - distribution.low) / distribution.step)
    return round(value) if isinstance(distribution, IntDistribution) else value


def _to_optuna(distribution: Any, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[value]
    if _is_stepped(distribution):
        return min(distribution.low + value * distribution.step, distribution.high)
    return value
