"""The Optuna sampler. It starts a new search whenever the study's space changes."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

from araco_opt._checks import check_count, check_noisy, seed_sequence
from araco_opt._optimizer.optimizer import AracoOptimizer, engine_of
from araco_opt._space.goal import MOST_OBJECTIVES
from araco_opt._trials.measurement import cast_from, require_noise
from araco_opt._trials.results import read_results
from araco_opt.integrations._optuna.layout import Layout, Parameters
from araco_opt.integrations._optuna.outcomes import STDERR, Outcomes
from araco_opt.integrations._optuna.parameters import Parameter
from araco_opt.integrations._optuna.search import POINT, Search

Distributions = dict[str, BaseDistribution]

_MOST_CLAIMS = 10  # of points for one trial, which is then drawn at random


class AracoSampler(BaseSampler):
    """An Optuna sampler that uses the ``"guided"`` strategy within the suggested ranges.

    It learns from all trials in the storage, also where parameters are conditional or their ranges
    change, and steers by ``trial.set_constraint``. A parameter is drawn at random the first time
    that it is suggested. A study may have up to four objectives.

    Parameters
    ----------
    seed : int, optional
    noisy : bool or "robust", default=False
        The same parameters can give different values. ``True`` optimizes their mean, of which rare
        costly outcomes are a part. ``"robust"`` leaves outliers out. With either, the objective
        may return a `Measurement` for each value.

    Examples
    --------
    >>> import optuna
    >>> study = optuna.create_study(sampler=AracoSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=20)
    >>> round(study.best_params["x"], 3)
    2.0
    """

    def __init__(self, *, seed: int | None = None, noisy: bool | str = False) -> None:
        self._seed = None if seed is None else check_count("seed", seed, minimum=0)
        self._noisy = check_noisy(noisy)
        self._known: _KnownStudy | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        _check_objectives(study)
        with self._lock:
            known = self._synchronise(study)
            offered = known.offered[trial.number] = {
                name: parameter.distribution
                for name, parameter in known.layout.parameters.items()
                # One that varies waits until its range is known.
                if not (parameter.varies or parameter.is_constant)
            }
            return dict(offered)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        with self._lock:
            known = self._synchronise(study)
            parameters, held = known.parameters_for(trial.number, search_space)
            if all(each.is_constant for each in parameters.values()):
                return {}
            if known.search is None or not known.is_searched(parameters):
                known.search = self._new_search(parameters, known.outcomes, trial.number)
            enqueued = trial.system_attrs.get("fixed_params", {})
            cells = _claim_point(known.search, study, trial, known.trials, held | enqueued)
            known.asked[trial.number] = {name: (parameters[name], cells[name]) for name in cells}
        if not cells:  # a finite space is used up, but Optuna still wants a trial
            return {
                name: self._draw(study, trial, name, each) for name, each in search_space.items()
            }
        return {
            name: parameters[name].value(cells[name], each)
            for name, each in search_space.items()
            if name in cells
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        _check_objectives(study)
        known = self._known
        asked = (
            known.asked.get(trial.number, {}) if known and known.name == study.study_name else {}
        )
        if param_name in asked and asked[param_name][0].fits(param_distribution):
            parameter, cell = asked[param_name]
            return parameter.value(cell, param_distribution)
        return self._draw(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Store the errors of measurements. Optuna stores the values even if this raises."""
        told = read_results(None, map(cast_from, values or ()), len(values or ()))
        if "stderr" in told.columns:
            # A frozen trial has no public way to the storage. Optuna's own samplers do the same.
            study._storage.set_trial_system_attr(trial._trial_id, STDERR, told.stderr.tolist())
        require_noise(told, self._noisy)

    def _draw(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        seed = self._seed_for(trial.number, zlib.crc32(name.encode())).generate_state(1)
        return RandomSampler(int(seed[0])).sample_independent(study, trial, name, distribution)

    def _seed_for(self, number: int, *more: int) -> np.random.SeedSequence:
        """Workers and reloaded studies that share a seed must not share their random numbers."""
        return np.random.SeedSequence(seed_sequence(self._seed).entropy, spawn_key=(number, *more))

    def _synchronise(self, study: Study) -> _KnownStudy:
        trials = _trials_of(study)
        began, known = trials[0].datetime_start if trials else None, self._known
        if known is None or (known.name, known.began) != (study.study_name, began):
            directions = [direction.name.lower() for direction in study.directions]
            known = self._known = _KnownStudy(study.study_name, began, Outcomes(directions))
        known.learn(trials)
        return known

    def _new_search(self, parameters: Parameters, outcomes: Outcomes, number: int) -> Search:
        optimizer = AracoOptimizer(
            {name: parameter.variable() for name, parameter in parameters.items()},
            noisy=self._noisy,
            random_state=self._seed_for(number),
            **outcomes.arguments(),
        )
        return Search(engine_of(optimizer), parameters, outcomes)


@dataclass
class _KnownStudy:
    """`offered` and `asked` have, for each running trial, its search space and its entries.

    `withheld` has, for each parameter, the trials in which a wrapping sampler has chosen it.
    """

    name: str
    began: Any
    outcomes: Outcomes
    layout: Layout = field(default_factory=Layout)
    search: Search | None = None
    trials: list[FrozenTrial] = field(default_factory=list)
    learnt: set[int] = field(default_factory=set)
    offered: dict[int, Distributions] = field(default_factory=dict)
    asked: dict[int, dict[str, tuple[Parameter, float]]] = field(default_factory=dict)
    withheld: dict[str, set[int]] = field(default_factory=dict)

    def learn(self, trials: list[FrozenTrial]) -> None:
        self.trials = trials
        new = [t for t in trials if t.number not in self.learnt and t.state.is_finished()]
        self.layout.learn(new)
        self.outcomes.learn(new)
        for trial in new:
            self.learnt.add(trial.number)
            self.asked.pop(trial.number, None)

    def parameters_for(
        self, number: int, search_space: Distributions
    ) -> tuple[Parameters, dict[str, Any]]:
        """A sampler that wraps this one, such as PartialFixedSampler, may change the space.

        Return the parameters, and the choices that such a sampler is expected to make.
        """
        offered, parameters, held = self.offered.pop(number, {}), dict(self.layout.parameters), {}
        changed = offered.keys() - search_space.keys()
        for name in changed & parameters.keys():
            self.withheld.setdefault(name, set()).add(number)
            values = self._withheld_values(name)[-2:]
            if not values or values[-1] != values[0]:  # it is not known to be fixed
                del parameters[name]
            elif isinstance(offered[name], CategoricalDistribution):
                held[name] = values[-1]
                changed.remove(name)
            else:
                parameters[name] = parameters[name].constant(values[-1])
        for name, wanted in search_space.items():
            is_known = name in parameters and parameters[name].distribution == wanted
            if not (is_known or offered.get(name) == wanted) and Parameter(wanted).variable():
                parameters[name] = Parameter(wanted)
                changed.add(name)
        return {
            name: replace(each, when=None) if changed & set(each.when or ()) else each
            for name, each in parameters.items()
        }, held

    def _withheld_values(self, name: str) -> list[Any]:
        """Return the values that a wrapping sampler has given the parameter, oldest first."""
        numbers = self.withheld[name]
        return [t.params[name] for t in self.trials if t.number in numbers and name in t.params]

    def is_searched(self, parameters: Parameters) -> bool:
        return (
            self.search is not None
            and self.search.constraint_names == list(self.outcomes.constraints)
            and list(self.search.parameters.items()) == list(parameters.items())
        )


def _claim_point(
    search: Search,
    study: Study,
    trial: FrozenTrial,
    trials: list[FrozenTrial],
    fixed: dict[str, Any],
) -> dict[str, float]:
    """Return the entries of a point that no other worker has chosen at the same time.

    Each worker stores its point before it looks for those of others. So of two that have chosen
    alike, at least one sees that, and chooses again.
    """
    others = [each for each in trials if each.number != trial.number]
    for _ in range(_MOST_CLAIMS):
        search.catch_up(others)
        if not (cells := search.ask(trial.number, fixed)):
            break
        study._storage.set_trial_system_attr(trial._trial_id, POINT, cells)
        others = [each for each in _trials_of(study) if each.number != trial.number]
        if not search.has_news_near(trial.number, others):
            return cells
        search.release(trial.number)
    return {}


def _trials_of(study: Study) -> list[FrozenTrial]:
    """HyperbandPruner passes a view of one bracket, but the model should learn from them all."""
    return list(getattr(study, "_study", study).get_trials(deepcopy=False))


def _check_objectives(study: Study) -> None:
    if (count := len(study.directions)) > MOST_OBJECTIVES:
        raise ValueError(
            f"AracoSampler takes up to {MOST_OBJECTIVES} objectives, but the study has {count}."
        )
