"""CUTEst problems of 2 to 10 variables, from S2MPJ (Gratton and Toint, 2024) in `optiprofiler`.

A checksum of its family's name puts each problem in the development half or the reported half.
"""

from __future__ import annotations

import re
import zlib
from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_collect_info, s2mpj_load
from scipy import optimize

KINDS = {
    "limits": lambda p: not p["isfeasibility"] and p["m_nonlinear_ub"] and not p["m_eq"],
    "equalities": lambda p: (
        not p["isfeasibility"] and 0 < p["m_nonlinear_eq"] <= p["m_eq"] < p["dim"]
    ),
    "residuals": lambda p: (
        p["isfeasibility"] and p["m_nonlinear_eq"] and p["m_eq"] >= p["dim"] and not p["m_ub"]
    ),
    "smooth": lambda p: not p["isfeasibility"] and not p["mcon"],
}
MOST_OUTPUTS, MOST_PER_FAMILY, MOST_PER_HALF = 50, 2, 45
SLOW = re.compile(
    r"HS(88|89|9[012])$|FBRAIN|VESUVI|SPECAN|GAUSS\d|MAXLIKA|HAHN1|KIRBY2|BENNETT5|ENSO"
)


def _family(name: str) -> str:
    return name if re.fullmatch(r"HS\d+", name) else re.match(r"[A-Za-z]*", name)[0][:6]


def names(kind: str, development: bool) -> list[str]:
    members: Counter[str] = Counter()
    chosen = []
    listed = sorted(s2mpj_collect_info(), key=lambda p: zlib.crc32(p["problem_name"].encode()))
    for entry in listed:
        name, family = entry["problem_name"], _family(entry["problem_name"])
        fits = 2 <= entry["dim"] <= 10 and entry["mcon"] <= MOST_OUTPUTS and not SLOW.match(name)
        if fits and KINDS[kind](entry) and zlib.crc32(family.encode()) % 2 == development:
            members[family] += 1
            chosen += [name] * (members[family] <= MOST_PER_FAMILY)
    return sorted(chosen[:MOST_PER_HALF])


@dataclass
class Problem:
    """Every method starts at `start`, and measures lengths in units of `half`."""

    kind: str
    source: Any
    start: np.ndarray
    half: np.ndarray

    @property
    def bounds(self) -> np.ndarray:
        return np.column_stack([self.source.xl, self.source.xu])

    def outputs(self, x: np.ndarray) -> dict[str, Any]:
        """Return the value `f`, `below` (met at <= 0) and `zero` (equalities or residuals)."""
        p = self.source
        with np.errstate(all="ignore"):
            below = np.concatenate([p.aub @ x - p.bub, p.cub(x) if p.m_nonlinear_ub else []])
            zero = np.concatenate([p.aeq @ x - p.beq, p.ceq(x) if p.m_nonlinear_eq else []])
            value = zero @ zero if self.kind == "residuals" else p.fun(x)
        return {"f": float(value), "below": below, "zero": zero}

    def violation(self, outputs: dict[str, Any]) -> float:
        missed = [] if self.kind == "residuals" else np.abs(outputs["zero"])
        return float(np.max([0, *outputs["below"], *missed]))


@cache
def load(kind: str, name: str, box: str) -> Problem:
    """The "right" box is the problem's own start ± half its size, and at least ± 0.5.

    The "wrong" box is a tenth as wide, and three of those sizes away in each variable.
    """
    source = s2mpj_load(name)
    start = np.clip(source.x0, source.xl, source.xu)
    half = np.minimum(np.maximum(np.abs(start), 1), source.xu - source.xl) / 2
    if box == "wrong":
        signs = np.random.default_rng(zlib.crc32(name.encode())).choice([-1, 1], len(start))
        half, start = half / 10, start + 6 * half * signs
        start = np.clip(start, source.xl + half, source.xu - half)
    return Problem(kind, source, start, half)


def reference(kind: str, name: str) -> float:
    """Return what a method with derivatives reaches from the problem's start, or inf."""
    problem = load(kind, name, "right")
    outputs, bounds = problem.outputs, problem.bounds
    if kind == "residuals" and (bounds[:, 0] < bounds[:, 1]).all():
        tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        x = optimize.least_squares(
            lambda x: outputs(x)["zero"],
            problem.start,
            "3-point",
            bounds.T,
            max_nfev=200,
            **tolerances,
        ).x
    else:
        constraints = [
            {"type": "ineq", "fun": lambda x: -outputs(x)["below"]},
            {
                "type": "eq",
                "fun": lambda x: outputs(x)["zero"][: None if kind != "residuals" else 0],
            },
        ]
        x = optimize.minimize(
            lambda x: outputs(x)["f"],
            problem.start,
            method="SLSQP",
            jac="3-point",
            bounds=bounds,
            constraints=constraints,
            options={"ftol": 1e-14, "maxiter": 150},
        ).x
    found = outputs(x)
    return found["f"] if problem.violation(found) <= 1e-9 and np.isfinite(found["f"]) else np.inf
