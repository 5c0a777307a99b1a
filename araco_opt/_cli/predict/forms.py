"""Print a prediction as text or JSON."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tabulate import tabulate

from araco_opt._cli.predict.prediction import MEASURED, PREDICTED, Output, Prediction
from araco_opt._report.forms import json_text
from araco_opt._report.phrases import (
    MOST_ELEMENTS,
    assignments,
    chance_text,
    estimate_text,
    range_text,
    value_text,
)

_DIGITS_AS_TYPED = 12


def predict(path: Path, values: list[str], in_json: bool) -> None:
    print((_as_json if in_json else _as_text)(Prediction(path, values)))


def _as_text(prediction: Prediction) -> str:
    units, calls, point = prediction.status.units, prediction.calls, prediction.point
    given = {name: value for name, value in point.items() if name in prediction.given}
    others = {name: value for name, value in point.items() if name not in given}
    lines = [f"Given: {assignments(given, units, _DIGITS_AS_TYPED)}"] if given else []
    if others:
        lines.append(f"As in the answer: {assignments(others, units)}")
    lines += [f"Caution: {caution}" for caution in prediction.cautions]
    rows = []
    for name, output in prediction.outputs.items():
        limit = range_text(*calls.limits.get(name, (None, None)))
        for label, element in _elements(name, output):
            value, interval = _texts(element)
            rows.append([label, value, units.get(name, ""), element.source, interval, limit])
    headings = ["output", "value", "unit", "source", "95% interval", "limit"]
    columns = zip(headings, zip(*rows, strict=True), strict=True)
    table = {heading: cells for heading, cells in columns if any(cells)}
    lines += ["", tabulate(table, "keys", disable_numparse=True), ""]
    return "\n".join([*lines, *_remarks(prediction)])


def _as_json(prediction: Prediction) -> str:
    fields = {
        "kind": "prediction",
        "x": prediction.point,
        "from_answer": [name for name in prediction.point if name not in prediction.given],
        "outputs": {name: output._asdict() for name, output in prediction.outputs.items()},
        "feasible_probability": prediction.chance,
        "noisy": prediction.calls.is_noisy,
        "calls": len(prediction.calls.trials),
        "units": prediction.status.units,
        "cautions": prediction.cautions,
        "notices": prediction.status.notices,
    }
    return json_text(fields)


def _remarks(prediction: Prediction) -> Iterator[str]:
    calls, chance = prediction.calls, prediction.chance
    sources = {output.source for output in prediction.outputs.values()}
    if MEASURED in sources:
        yield "A call was made at this very point."
    if PREDICTED in sources:
        yield f"Predictions are not measurements. These come from {len(calls.trials)} calls."
    if calls.is_noisy:
        yield "Values and intervals are those of the mean. Single calls scatter more."
    if chance is not None:
        event = "a call here works"
        if calls.limits:
            event += " and the means meet" if calls.is_noisy else " and meets"
            event += " every limit"
        if MEASURED in sources and chance in (0, 1):
            yield "It worked and met every limit." if chance else "It failed or missed a limit."
        else:
            yield f"The chance that {event} is {chance_text(chance)}."


def _elements(name: str, output: Output) -> Iterator[tuple[str, Output]]:
    """Label each element of a short array, or the extremes of a long one."""
    if not np.ndim(output.value):
        yield name, output
        return
    values, lows, highs = (np.ravel(each) for each in (output.value, output.low, output.high))
    notes = dict.fromkeys(np.flatnonzero(~np.isnan(values)), "")
    if len(notes) > MOST_ELEMENTS:
        notes = {
            np.nanargmin(values): f", lowest of {len(notes)}",
            np.nanargmax(values): f", highest of {len(notes)}",
        }
    for i, note in notes.items():
        yield f"{name}[{i}]{note}", Output(values[i], lows[i], highs[i], output.source)


def _texts(output: Output) -> tuple[str, str]:
    """Return a value and its interval, with the digits that the interval warrants."""
    if output.source != PREDICTED:
        return value_text(output.value), ""

    def rounded(number: float) -> str:
        error = (output.high - output.low) / 4
        if output.low > 0 or output.high < 0:  # the near end of a skewed interval is not 0
            error = min(error, abs(number))
        return estimate_text(number, error).partition(" ")[0]

    return rounded(output.value), f"{rounded(output.low)} to {rounded(output.high)}"
