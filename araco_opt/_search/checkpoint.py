"""A search's file: what it was fitted to, and a line for each finished batch."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from araco_opt._checks import seed_identity, seed_of
from araco_opt._saving import lines, schema
from araco_opt._saving.codec import decode, encode, is_plain
from araco_opt._saving.files import Journal
from araco_opt._saving.fingerprint import fingerprint
from araco_opt._search.candidates import Batch
from araco_opt._search.sklearn_private import ErrorScore, Fit

_KIND = "search"
_SCORES = "test_scores", "train_scores"
_OTHERS = "fit_error", "fit_time", "score_time", "n_test_samples"
_HINTS = {"folds": " (a splitter that shuffles needs a random_state)"}


class SearchCheckpoint:
    """`dependencies` has everything that the scores depend on, by name.

    Attributes
    ----------
    seed : the seed that the search began with.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        dependencies: dict[str, Any],
        seed: np.random.SeedSequence,
    ) -> None:
        digests = {name: fingerprint(dependency) for name, dependency in dependencies.items()}
        self._journal, self.seed = Journal(path, _KIND), seed
        try:
            if self._journal.records:
                self._resume(digests)
            else:
                header = lines.header(_KIND, digests=digests, random_state=seed_identity(seed))
                self._journal.append(header)
        except BaseException:
            self.close()
            raise

    def batches(self, error_score: Any) -> Iterator[tuple[Batch, list[Fit]]]:
        for line in self._journal.records[1:]:
            with lines.interpreting(self._journal.path):
                drawn = [{name: decode(each[name]) for name in each} for each in line["drawn"]]
                batch = Batch(line["space"], schema.read_array(line["points"]), drawn)
                fits = [_read_fit(fit, error_score) for fit in line["fits"]]
            yield batch, fits

    def log(self, batch: Batch, fits: list[Fit]) -> None:
        self._journal.append(
            {
                "space": batch.space,
                "points": schema.write_array(batch.rows),
                "drawn": [
                    {name: encode(value) for name, value in each.items() if _is_storable(value)}
                    for each in batch.drawn
                ],
                "fits": list(map(_write_fit, fits)),
            }
        )

    def discard_logged(self) -> None:
        self._journal.discard_appended()

    def close(self) -> None:
        self._journal.close()

    def _resume(self, digests: dict[str, str]) -> None:
        path, header = self._journal.path, self._journal.records[0]
        with lines.interpreting(path):
            if others := [name for name in digests if header["digests"][name] != digests[name]]:
                named = " and ".join(name + _HINTS.get(name, "") for name in others)
                raise lines.mismatch(path, f"its scores are for other {named}")
            self.seed = seed_of(header["random_state"])


def _is_storable(value: Any) -> bool:
    return value.dtype.kind in "fib" if isinstance(value, np.ndarray) else is_plain(value)


def _write_fit(fit: Fit) -> lines.Record:
    def write(score: Any) -> Any:
        if isinstance(score, dict):
            return {"metrics": {name: write(each) for name, each in score.items()}}
        return None if isinstance(score, ErrorScore) else encode(float(score))

    record = {name: encode(fit[name]) for name in _OTHERS}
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
