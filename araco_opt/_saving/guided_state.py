"""Bring a saved state of "guided" to its present version, one version at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._space.search_space import SearchSpace


def upgrade(
    state: dict[str, Any], version: int, space: SearchSpace, sign: int, is_noisy: bool
) -> dict[str, Any] | None:
    """Take a state of any older version. Return None if the search must be rebuilt."""
    if is_noisy:
        return None  # it had another search, and today's follows from the calls alone
    if version == 1:
        if "phase" not in state["scheduler"]:
            return None  # a front, whose search follows from its calls alone
        state = _to_version_2(state, space, sign)
    if version <= 2:
        state = _to_version_3(state)
    return _to_version_4(state)


def _to_version_4(old: dict[str, Any]) -> dict[str, Any]:
    """Of a local search's update, only that of the metric is left. The rest was for noise."""
    scheduler = old["scheduler"]
    searches = [basin["search"] for basin in scheduler["known"].get("basins", [])]
    if scheduler["phase"] == "local":
        searches.append(scheduler["active"])
    for search in filter(None, searches):
        search["metric_update"] = search.pop("update", {}).get("metric")
    return old


def _to_version_3(old: dict[str, Any]) -> dict[str, Any]:
    """The phase is named, and some fields have other names. Early files lack a few."""
    scheduler = _renamed(old["scheduler"], handover_due="is_overtaken", orphans="unowned")
    global_phase = "global" if scheduler["global_search"]["is_shared"] else "initial"
    phase, active = scheduler.pop("leader") or (global_phase, {})
    scheduler.update(phase=phase, active=_local_search(active) if phase == "local" else active)
    for basin in scheduler.setdefault("known", {}).get("basins", []):
        if basin["search"] is not None:
            basin["search"] = _local_search(basin["search"])
    return {"calls_left": np.inf, **old, "scheduler": scheduler}


def _local_search(old: dict[str, Any]) -> dict[str, Any]:
    state = _renamed(old["state"], is_rescan="is_local_restart")
    on_outputs = _renamed(old.get("on_outputs", {}), trials="pending")
    return {**old, "state": state, "on_outputs": on_outputs}


def _renamed(old: dict[str, Any], **new_names: str) -> dict[str, Any]:
    return {new_names.get(name, name): value for name, value in old.items()}


def _to_version_2(old: dict[str, Any], space: SearchSpace, sign: int) -> dict[str, Any]:
    """The calls, the count of restarts, and a local search's place, shape and calls carry over.

    The rest is learnt again within a few calls.
    """
    scheduler, archive = old["scheduler"], old["archive"]
    restarts, is_local = scheduler["restarts"], scheduler["phase"] == "descent"
    return {
        "iterations": old["iterations"],
        "archive": _calls(archive, sign),
        "inbox": [_calls(told, sign) for told in old["inbox"]],
        "batch_starts": [0],
        "scheduler": {
            "leader": _proposer(scheduler["phase"], scheduler["leader"], archive, space),
            "global_search": {"is_shared": is_local or restarts["count"] > 0},
            "allocation": {},
            "restarts": {"count": restarts["count"], "plateaus": restarts["plateaus"]},
            "handover_due": False,
            "orphans": scheduler["orphans"],
            "pheromone": scheduler["pheromone"],
        },
    }


def _calls(old: dict[str, Any], sign: int) -> dict[str, Any]:
    outputs = old.get("outputs")
    if outputs is None or not outputs.shape[1]:  # a plain value had no column
        outputs = np.where(np.isinf(old["losses"]), np.nan, sign * old["losses"])[:, None]
    return {"points": old["points"], "outputs": outputs}


def _proposer(
    phase: str, old: dict[str, Any], archive: dict[str, Any], space: SearchSpace
) -> list[Any] | None:
    if phase == "survey" or old.get("opens_run"):
        return None
    losses, pool = archive["losses"], old["pool"]
    to_beat = int(np.abs(losses - old["to_beat"]).argmin()) if old["to_beat"] < np.inf else None
    shared = {"to_beat": to_beat, "finished": old["finished"]}
    if phase == "design":
        centre, half = old["cover"]["centre"], space.units.copy()
        half[space.ordered] *= np.abs(old["cover"]["axes"]).sum(axis=1)
        box = {"low": centre - half, "high": centre + half}
        return ["design", {**shared, **box, "due": old["due"], "pool": pool}]
    at_centre = np.flatnonzero((archive["points"] == old["trust"]["centre"]).all(axis=1))
    incumbent = int(at_centre[losses[at_centre].argmin()] if len(at_centre) else losses.argmin())
    pool = pool if incumbent in pool else [*pool, incumbent]
    state = {"trust": old["trust"], "incumbent": incumbent, "pool": pool}
    fits = {"hyperparameters": old["free_fit"]} if "free_fit" in old else {}
    return ["local", {**shared, "state": state, "on_value": fits}]
