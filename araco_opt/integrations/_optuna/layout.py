"""Work out a study's space from its trials, since Optuna's objectives only show it as they run."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from araco_opt.integrations._optuna.parameters import Parameter, When, value_count

Parameters = dict[str, Parameter]

_SHORTEST_STREAK = 3  # trials; a range that a user chose stays at least this long
_SETTLED_STREAK = 30  # trials, after which a range that no longer changes is taken as it is
_MOST_LEVELS = 64  # of a whole number that decides which other parameters there are


@dataclass
class Layout:
    """`parameters` are in the order in which they were first suggested."""

    parameters: Parameters = field(default_factory=dict)
    _ranges: dict[str, dict[int, Any]] = field(default_factory=dict)  # by trial number
    _trials: list[FrozenTrial] = field(default_factory=list)

    def learn(self, finished: list[FrozenTrial]) -> None:
        if not finished:
            return
        self._trials += finished
        for trial in finished:
            for name, distribution in trial.distributions.items():
                self._ranges.setdefault(name, {})[trial.number] = distribution
        old, self.parameters = self.parameters, {}
        for name, by_number in self._ranges.items():
            parameter = _parameter([by_number[number] for number in sorted(by_number)])
            # A parameter that was fixed midway is kept, to tell earlier trials from later ones.
            was_always_constant = parameter.is_constant and len(set(by_number.values())) == 1
            if was_always_constant or parameter.variable() is None:
                continue
            when = old[name].when if name in old else None
            # With other parents, or other ranges of theirs, the old trials would read differently.
            is_known = name in old and all(
                self.parameters.get(key) == old[key] for key in when or ()
            )
            if not (is_known and self._explains(name, when, finished)):
                when = self._condition(name)
            self.parameters[name] = replace(parameter, when=when)

    def _explains(self, name: str, when: When | None, trials: list[FrozenTrial]) -> bool:
        return all(
            (name in trial.params)
            == all(self._cell(parent, trial) in cells for parent, cells in (when or {}).items())
            for trial in trials
            if name in trial.params or _has_all_parameters(trial)
        )

    def _condition(self, name: str) -> When | None:
        """Return the simplest condition on one earlier parameter under which this one appears.

        If there is none, the parameter is modelled as always present.
        """
        found: list[tuple[float, When]] = []
        present = [trial for trial in self._trials if name in trial.params]
        absent = [t for t in self._trials if name not in t.params and _has_all_parameters(t)]
        for key, parent in self.parameters.items() if absent else ():
            own, count = parent.distribution, value_count(parent.distribution)
            is_choice = isinstance(own, CategoricalDistribution)
            if parent.varies or not (is_choice or isinstance(own, IntDistribution)):
                continue
            with_it, without = ({self._cell(key, t) for t in part} for part in (present, absent))
            if not with_it & without and (is_choice or count <= _MOST_LEVELS):
                levels = range(int(count))
                if with_it <= set(levels) and (
                    cells := _levels(with_it, without, levels, is_choice)
                ):
                    found.append((count, {key: cells}))
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def _cell(self, name: str, trial: FrozenTrial) -> float | None:
        if name not in trial.params:
            return None
        return self.parameters[name].cell(trial.params[name], trial.distributions[name])


def _has_all_parameters(trial: FrozenTrial) -> bool:
    """A trial that failed, or was pruned before any report, may not have suggested them all."""
    reported = trial.state == TrialState.PRUNED and bool(trial.intermediate_values)
    return trial.state == TrialState.COMPLETE or reported


def _levels(
    with_it: set[Any], without: set[Any], levels: range, is_choice: bool
) -> tuple[int, ...]:
    """Return the parent's levels at which a parameter appears, from those seen with and without it.

    For an integer, such as a number of layers, a threshold is assumed, which covers untried levels.
    """
    others = without - {None}
    if is_choice:
        return tuple(level for level in levels if level in with_it)
    if all(level < min(with_it) for level in others):
        return tuple(level for level in levels if level >= min(with_it))
    if all(level > max(with_it) for level in others):
        return tuple(level for level in levels if level <= max(with_it))
    return ()


def _parameter(ranges: list[Any]) -> Parameter:
    """Infer a parameter from its distributions, in the order of the trials.

    A range that recurs, or changes again soon, is taken to depend on other parameters.
    """
    latest = ranges[-1]
    if isinstance(latest, CategoricalDistribution):
        return Parameter(latest)
    streaks = [
        (each, len(list(run))) for each, run in groupby(ranges) if type(each) is type(latest)
    ]
    comes_back = len({each for each, _ in streaks}) < len(streaks)
    is_brief = any(length < _SHORTEST_STREAK for _, length in streaks[1:-1])
    if streaks[-1][1] >= _SETTLED_STREAK or not (comes_back or is_brief):
        return Parameter(latest)
    widest = max(
        (each for each, _ in streaks), key=lambda each: (value_count(each), not each.single())
    )
    return Parameter(widest, varies=True)
