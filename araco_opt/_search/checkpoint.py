"""A search's file: what it was fitted to, and a line for each finished batch.

Candidates are rows of the spaces that the user gave, so that a file does not depend on how a
release splits those spaces among its optimizers.
"""

from __future__ import annotations

import glob
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from araco_opt._checks import seed_identity, seed_of
from araco_opt._engine.agreement import tolerance
from araco_opt._saving import lines
from araco_opt._saving.codec import decode, encode, is_plain, read_array, write_array
from araco_opt._saving.files import Journal
from araco_opt._saving.fingerprint import fingerprint, fitted_state, had_code_in_digest
from araco_opt._saving.variables import describe_variables, rebuild_variables
from araco_opt._search.candidates import Candidate
from araco_opt._search.fits import ErrorScore, Fit, Fitter, usable_scores
from araco_opt._search.spaces import ParameterSpace
from araco_opt._space.parsing import named_variable
from araco_opt._space.space import Space, user_value
from araco_opt._space.values import without_commands
from araco_opt._space.variables import Choices, Range, Variable

_KIND = "search"
_SCORES = "test_scores", "train_scores"
_OTHERS = "fit_error", "fit_time", "score_time", "n_test_samples"
_HINTS = {"folds": " (a splitter that shuffles needs a random_state)"}


class Digests:
    """A digest of everything that a search's scores depend on, by name."""

    def __init__(self, fitter: Fitter, scoring: Any, param_distributions: Any) -> None:
        given, is_one = fitter.options, isinstance(param_distributions, Mapping)
        spaces = [param_distributions] if is_one else param_distributions or []
        self._dependencies = {
            "data": (fitter.X, fitter.y, given["fit_params"], given["score_params"]),
            "column types": [_column_types(fitter.X), _column_types(fitter.y)],
            "folds": [[np.asarray(part, dtype=np.int64) for part in fold] for fold in fitter.folds],
            "scoring": (scoring, bool(given["return_train_score"])),
            "estimator": fitter.estimator,
            "fitted steps": _fitted_steps([fitter.estimator, [list(s.values()) for s in spaces]]),
            "parameters": [list(space.items()) for space in spaces],  # rows follow their order
        }
        self.by_name = {name: fingerprint(each) for name, each in self._dependencies.items()}

    def differences(self, header: lines.Record) -> list[str]:
        """A file from an earlier release lacks some of the digests, and has bytecode in others."""
        saved = header["digests"]
        names = [name for name, each in self.by_name.items() if saved.get(name, each) != each]
        if header["version"] < 3:
            return [name for name in names if not had_code_in_digest(self._dependencies[name])]
        return names


def _column_types(table: Any) -> list[Any]:
    """Return what a table's categorical columns have beyond their values."""
    if not hasattr(table, "dtypes"):
        return []
    dtypes = table.dtypes if hasattr(table, "columns") else [table.dtypes]
    return [
        (number, list(getattr(dtype, "categories", ())), getattr(dtype, "ordered", None))
        for number, dtype in enumerate(dtypes)
        if str(dtype).lower().startswith(("categor", "enum"))
    ]


def _fitted_steps(value: Any) -> list[Any]:
    """Return the state of the estimators that stay fitted when cloned, as a frozen one does."""
    if isinstance(value := getattr(value, "choices", value), list | tuple):
        return [state for each in value for state in _fitted_steps(each)]
    if isinstance(value, type) or not hasattr(value, "get_params"):
        return []
    if (copy := clone(value)) is value or any(name.endswith("_") for name in vars(copy)):
        return [fitted_state(copy)]
    return _fitted_steps(list(value.get_params(deep=False).values()))


class SearchCheckpoint:
    """`seed` and the `default` space, if it has one, are those that the search began with."""

    def __init__(
        self, path: Path, digests: Digests, seed: np.random.SeedSequence, default: Any
    ) -> None:
        self._journal, self.path = Journal(path, _KIND), path
        self.seed, self.default = seed, default
        try:
            if self._journal.records:
                self._resume(digests)
            else:
                header = lines.header(
                    _KIND, digests=digests.by_name, random_state=seed_identity(seed)
                )
                if default is not None:  # since another release may have another
                    variables = {name: named_variable(each) for name, each in default.items()}
                    header["variables"] = describe_variables(variables)
                self._journal.append(header)
        except BaseException:
            self.close()
            raise

    @classmethod
    def of_clone(
        cls, path: Path, digests: Digests, seed: np.random.SeedSequence, default: Any
    ) -> SearchCheckpoint:
        """Clones share a path, as in nested cross-validation. Each but the first adds a digest."""
        own = path.with_name(f"{path.stem}.{fingerprint(digests.by_name)[:12]}{path.suffix}")
        if not own.exists():  # an earlier release may have named it by other digests
            others = path.parent.glob(f"{glob.escape(path.stem)}.{'[0-9a-f]' * 12}{path.suffix}")
            own = next((each for each in others if _differences(each, digests) == []), own)
        if not own.exists() and not _differences(path, digests):
            with suppress(RuntimeError, _OtherSearch):  # another clone has just taken it
                return cls(path, digests, seed, default)
        return cls(own, digests, seed, default)

    def batches(
        self, spaces: list[ParameterSpace], error_score: Any
    ) -> Iterator[tuple[list[Candidate], list[list[Fit]]]]:
        """Each is of one of the `spaces`. A line of an earlier release may mix families."""
        count = 0
        for line in self._journal.records[1:]:
            with lines.interpreting(self.path):
                rows, fits = read_array(line["points"]), iter(line["fits"])
                numbers = line.get("numbers", range(count, count := count + len(rows)))
                drawn = [{name: decode(each[name]) for name in each} for each in line["drawn"]]
                batch = [
                    _as_searched(Candidate(line["space"], *each), spaces)
                    for each in zip(rows, numbers, drawn, strict=True)
                ]
                folds = line.get("folds", [len(line["fits"]) // len(rows)] * len(rows))
                read = [[_read_fit(next(fits), error_score) for _ in range(n)] for n in folds]
            for _, pairs in groupby(zip(batch, read, strict=True), lambda pair: pair[0].space):
                candidates, own_fits = zip(*pairs, strict=True)
                yield list(candidates), list(own_fits)

    def require_same_scores(self, saved: list[list[Fit]], best: list[Fit], now: list[Fit]) -> None:
        """Compare the `best` of the `saved` candidates with the same one's fits of today.

        The means may differ by the spread over folds, since an estimator need not be seeded.
        """
        if (metrics := _metrics_of(best)) != _metrics_of(now):
            raise lines.other_problem(self.path, "its scores are for other metrics")
        for metric in metrics:
            before, after = usable_scores(best, metric), usable_scores(now, metric)
            means = np.array([usable_scores(fits, metric).mean() for fits in saved])
            was, new = before.mean(), after.mean()
            margin = max(np.ptp(before), np.ptp(after), tolerance(means[np.isfinite(means)], was))
            if abs(new - was) > margin:
                text = f"the {metric} of its best candidate was {was:.6g}, and is now {new:.6g}"
                raise lines.other_problem(self.path, text)

    def log(
        self, batch: list[Candidate], fits: list[list[Fit]], spaces: list[ParameterSpace]
    ) -> None:
        batch = [_as_given(each, spaces) for each in batch]
        self._journal.append(
            {
                "space": batch[0].space,
                "points": write_array(np.array([each.row for each in batch])),
                "numbers": [each.number for each in batch],
                "drawn": [
                    {name: encode(value) for name, value in c.given.items() if _is_storable(value)}
                    for c in batch
                ],
                "folds": list(map(len, fits)),
                "fits": [_write_fit(fit) for each in fits for fit in each],
            }
        )

    def discard_logged(self) -> None:
        self._journal.discard_appended()

    def close(self) -> None:
        self._journal.close()

    def _resume(self, digests: Digests) -> None:
        path, header = self.path, self._journal.records[0]
        with lines.interpreting(path):
            if others := digests.differences(header):
                named = " and ".join(name + _HINTS.get(name, "") for name in others)
                raise _OtherSearch(lines.mismatch(path, f"its scores are for other {named}"))
            self.seed = seed_of(header["random_state"])
            if "variables" in header:
                saved = rebuild_variables(header["variables"], {}).items()
                # A default space has no bounds, but the file has those that a log scale implies.
                self.default = {
                    name: replace(each, bounds=None) if isinstance(each, Range) else each
                    for name, each in saved
                }


class _OtherSearch(ValueError):
    pass


def _differences(path: Path, digests: Digests) -> list[str] | None:
    """Return None if the file cannot be read. A lock would turn away the file's own search."""
    with suppress(OSError, ValueError, KeyError):
        return digests.differences(next(lines.read(path, _KIND)))
    return None


def _as_given(candidate: Candidate, spaces: list[ParameterSpace]) -> Candidate:
    space, given = spaces[candidate.space], dict(candidate.given)
    if not space.whole:
        return replace(candidate, space=space.origin)
    cells = dict(zip(space.whole, Space(dict(space.whole.items())).resting, strict=True))
    for name, cell in zip(space.variables, candidate.row, strict=True):
        cells[name] = _cell(space.whole[name], user_value(space.variables[name], cell))
    if trees := space.trees:
        cells[trees.name] = _cell(trees.variable, candidate.params[trees.name])
        given.pop(trees.name, None)
    return Candidate(space.origin, np.array(list(cells.values())), candidate.number, given)


def _as_searched(saved: Candidate, spaces: list[ParameterSpace]) -> Candidate:
    for number, space in enumerate(spaces):
        if space.origin != saved.space:
            continue
        pairs = zip(space.whole.items(), saved.row, strict=bool(space.whole))
        values = {name: user_value(variable, cell) for (name, variable), cell in pairs}
        row = np.array(
            [_cell(v, values[name]) for name, v in space.variables.items()] or [0], float
        )
        if not np.isnan(row).any():
            trees = {space.trees.name: values[space.trees.name]} if space.trees else {}
            return Candidate(number, row, saved.number, saved.given | trees)
    raise ValueError(f"space {saved.space} has no candidate {saved.row}")


def _cell(variable: Variable, value: object) -> float:
    """Return NaN for a choice of another family."""
    if not isinstance(variable, Choices):
        return float(value)  # type: ignore[arg-type]
    return next((i for i, choice in enumerate(variable.choices) if choice is value), np.nan)


def _metrics_of(fits: list[Fit]) -> list[str]:
    scores = fits[0]["test_scores"]
    return sorted(scores) if isinstance(scores, dict) else ["score"]


def _is_storable(value: Any) -> bool:
    return value.dtype.kind in "fib" if isinstance(value, np.ndarray) else is_plain(value)


def _write_fit(fit: Fit) -> lines.Record:
    def write(score: Any) -> Any:
        if isinstance(score, dict):
            return {"metrics": {name: write(each) for name, each in score.items()}}
        return None if isinstance(score, ErrorScore) else encode(float(score))

    record = {name: encode(fit[name]) for name in _OTHERS}
    record["fit_error"] = fit["fit_error"] and without_commands(fit["fit_error"])
    return record | {name: write(fit[name]) for name in _SCORES if name in fit}


def _read_fit(record: lines.Record, error_score: Any) -> Fit:
    def read(data: Any) -> Any:
        if isinstance(data, dict) and "metrics" in data:
            return {name: read(each) for name, each in data["metrics"].items()}
        if data is None:
            return ErrorScore.of(error_score)
        return decode(data)

    fit = {name: record[name] for name in _OTHERS}
    return fit | {name: read(record[name]) for name in _SCORES if name in record}
