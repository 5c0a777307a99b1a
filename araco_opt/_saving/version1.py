"""Turn records of format version 1 into those of version 2.

Version 1 held the fields of the library's dataclasses by name, and tables as one array. They are
read as plain data, so this module stays as it is when those classes change.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._saving.codec import decode, encode, write_array
from araco_opt._saving.lines import Record
from araco_opt._saving.variables import rebuild_variables, with_named_objects
from araco_opt._space.space import Space
from araco_opt._strategies.guided.regions.box import SearchBox

_SIGNS = {"minimize": 1, "maximize": -1}


def upgrade_run(record: Record) -> Record:
    """It takes any line of a run's file."""
    header = _with_stopping(record)
    if "state" not in header:  # an event
        return header
    space = Space(rebuild_variables(with_named_objects(header["variables"]), {}))
    state = {name: _decoded(value) for name, value in header.pop("state").items()}
    history, strategy, sign = state["history"], state["strategy"], _SIGNS[header["direction"]]
    header |= _history(history, strategy["iterations"], sign)
    if header["strategy"] == "guided":
        if not history["keep"]:  # the strategy had the only copy
            results = np.vstack([strategy["archive"]["rows"], strategy["inbox"]["rows"]])
            header["calls"] = _calls_of_archive(results, space, sign)
        strategy = _guided_state(strategy, space.search_space.ordered)
        scheduler, is_wide = strategy["scheduler"], SearchBox(space.search_space).decades.any()
        # Until its local search had begun, a noisy run answered with its best call.
        if scheduler["phase"] == "design" or (is_wide and not scheduler["handed_over"]):
            header["answer"] = header["best"]
    return header | {
        "version": 2,
        "pending": write_array(state["pending"]["rows"]),
        "unasked": write_array(state["first_rows"]),
        "generator": state["generator"],
        "search": {
            "version": 1,
            "pending": encode(state["pending"]["coordinates"]),
            "ran_dry": state["ran_dry"],
            "state": encode(strategy),
        },
    }


def upgrade_experiment(line: Record, direction: str) -> Record:
    """It takes any line of an experiment's file."""
    if "outcome" not in line:  # the first
        return _with_stopping(line) | {"version": 2}
    outcome, sign = _decoded(line["outcome"]), _SIGNS[direction]
    return {
        "run": line["run"],
        **_history(outcome["history"], outcome["nit"], sign),
        "answer": _answer(outcome["recommended_row"], outcome["recommended_loss"], sign),
        "stop_reason": outcome["stop_reason"],
        "missed_target": outcome["missed_target"],
        "pheromone": write_array(outcome["pheromone"]),
    }


def _with_stopping(record: Record) -> Record:
    return {"stopping" if key == "limits" else key: value for key, value in record.items()}


def _decoded(data: Any) -> Any:
    """Decode, with each dataclass as a dict of its fields."""

    def untagged(node: Any) -> Any:
        if isinstance(node, list):
            return [untagged(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "class" in node:
            return {"dict": [[name, untagged(value)] for name, value in node["fields"].items()]}
        return {key: untagged(value) for key, value in node.items()}

    return decode(untagged(data))


def _history(history: dict[str, Any], iterations: int, sign: int) -> Record:
    calls, domains = history["calls"]["rows"], history["domains"]["rows"]
    values, nit, allowed = calls[:, -3:].T
    low, high = np.hsplit(domains[:, 1:], 2)
    return {
        "keep_history": history["keep"],
        "nfev": history["nfev"],
        "nfail": history["nfail"],
        "nit": iterations,
        "best": _answer(history["best_row"], history["best_loss"], sign),
        "calls": _calls(calls[:, :-3], values, nit, allowed, history["errors"]),
        "domains": {
            "nfev": write_array(domains[:, 0].astype(int)),
            "low": write_array(low),
            "high": write_array(high),
        },
    }


def _calls(
    rows: np.ndarray, values: np.ndarray, nit: np.ndarray, allowed: np.ndarray, errors: Any
) -> Record:
    return {
        "points": write_array(rows),
        "values": write_array(values),
        "nit": write_array(nit.astype(int)),
        "allowed": write_array(allowed.astype(bool)),
        "errors": [list(item) for item in errors.items()],
    }


def _calls_of_archive(results: np.ndarray, space: Space, sign: int) -> Record:
    values = np.where(np.isinf(results[:, -1]), np.nan, sign * results[:, -1])
    rows = space.to_rows(results[:, :-1])
    return _calls(rows, values, np.zeros(len(rows)), np.ones(len(rows)), {})


def _answer(row: np.ndarray | None, loss: float, sign: int) -> Record | None:
    return None if row is None else {"point": write_array(row), "value": encode(sign * loss)}


def _guided_state(old: dict[str, Any], ordered: np.ndarray) -> dict[str, Any]:
    """Return what guided_state.py reads of state version 1. Other strategies need no change."""
    archive, inbox, expansion = old["archive"]["rows"], old["inbox"]["rows"], old["expansion"]
    phase, leader = _leader(old["descent"], ordered, old)
    return {
        "iterations": old["iterations"],
        "archive": {"points": archive[:, :-1], "losses": archive[:, -1]},
        "inbox": [{"points": inbox[:, :-1], "losses": inbox[:, -1]}] if len(inbox) else [],
        "scheduler": {
            "phase": phase,
            "leader": leader,
            "restarts": {"count": expansion["restarts"], "plateaus": expansion["plateaus"]},
            "handed_over": expansion.get("surveyed", False),  # the first files lack it
            "orphans": old["outdated"],
            "pheromone": old["pheromone"],
        },
    }


def _leader(
    descent: dict[str, Any], ordered: np.ndarray, old: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    centre = descent["centre"].copy()
    centre[ordered] = descent["frame"]["centre"]
    trust = {"centre": centre, "axes": descent["frame"]["axes"]}
    shared = {"pool": descent["pool"], "to_beat": descent["to_beat"], "finished": descent["over"]}
    if descent["value"] == np.inf:  # it had no centre yet
        return "design", {
            **shared,
            "cover": trust,
            "due": descent["scouts_due"],
            "opens_run": not old["iterations"],
        }
    return "descent", {
        **shared,
        "trust": trust,
        "free_fit": descent["tunings"][0],
    }
