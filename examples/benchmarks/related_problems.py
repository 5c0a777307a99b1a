"""Designs and calibrations on outside simulators, each with an earlier version and a coarse one.

They need ngspice, CalculiX and nec2c: `apt install ngspice calculix-ccx nec2c`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import basin_simulators as real
import model_problems as designs
import numpy as np
from basin_simulators import FLUORIDE, GLASS, SILICA, SILICON, TITANIA, VISIBLE, ZIRCONIA

from araco_opt import Real, SumOfSquares

# An element's line has no 0 or decimal point, as a node's has. Its middle node is left out.
LINEAR_BEAMS = [("B32R", "B31"), (r"^(\d+, \d+), \d+, ([1-9]\d*)$", r"\1, \2")]
FEWER_SEGMENTS = [(r"^(GW \d) 15 ", r"\1 5 "), (r"^(GW \d) 3 ", r"\1 1 "), ("EX 0 1 8", "EX 0 1 3")]
IDEAL_TRANSISTOR = [(" vaf=74 ikf=67m rb=10", ""), ("dec 60", "dec 3")]


@dataclass
class Problem:
    """`earlier` and `coarse` are the arguments that make the simulator another version of it."""

    simulate: Callable[..., dict[str, Any]]
    options: dict[str, Any]
    earlier: dict[str, Any]
    coarse: dict[str, Any]

    @classmethod
    def like(cls, design: designs.Problem, simulate: Any = None, **versions: Any) -> Problem:
        return cls(simulate or design.simulate, design.options, **versions)


def river(year: int = 1, spin_up: int = 365, **point: float) -> dict[str, Any]:
    """The roots of a year's daily discharge, after so many days in which the stores fill."""
    from spotpy.examples.hymod_python.hymod import hymod

    data, first = real.catchment(), 366 + 365 * (year - 1)
    days = slice(first - spin_up, first + 365)
    parameters = [point[name] for name in ("storage", "spread", "split", "slow", "quick")]
    flow = np.array(hymod(data.Precip[days], data.PET[days], *parameters))[-365:] * data.Factor
    return {"misfit": np.sqrt(flow) - np.sqrt(data.trueObs[first : first + 365])}


def mirror(
    spacer: str, laser: float = 1064, band: Any = (-30, 0, 30), **layers: float
) -> dict[str, Any]:
    low = {"fluoride": FLUORIDE, "silica": SILICA, "alumina": real.ALUMINA}[spacer]
    indices, offsets = [TITANIA, low] * 3 + [TITANIA], np.array(band)
    thicknesses = np.array([layers[f"layer{i}"] for i in range(7)])
    reflected, lost = (
        real.reflectances(indices, thicknesses, GLASS, middle + offsets) for middle in (laser, 808)
    )
    return {"reflectance": reflected.mean(), "pump_loss": lost.mean()}


def coating(shift: float = 0, every: int = 1, **layers: float) -> dict[str, Any]:
    thicknesses = np.array([layers[f"layer{i}"] for i in range(4)])
    indices = FLUORIDE, ZIRCONIA, FLUORIDE, ZIRCONIA
    return {
        "reflectance": real.reflectances(
            indices, thicknesses, GLASS, VISIBLE[::every] + shift
        ).mean()
    }


def films(true: Any = (95, 60, 130), base: complex = SILICON, **layers: float) -> dict[str, Any]:
    indices, thicknesses = (SILICA, TITANIA, FLUORIDE), np.array(list(layers.values()))
    found = real.reflectances(indices, thicknesses, base, VISIBLE)
    return {"misfit": found - real.spectrum(indices, true)}


def yagi(radius: float = 0.003, segments: int = 9, **lengths: float) -> dict[str, Any]:
    loss, (miss,) = real.antenna(np.array(list(lengths.values())), radius, segments)
    return {"gain": -loss, "reflection": miss + 1 / 3}


def aerofoil(reynolds: float = 8e4, network: str = "medium", **shape: float) -> dict[str, Any]:
    loss, (miss, _) = real.aerofoil(np.array(list(shape.values())), reynolds, network)
    return {"lift_to_drag": -loss, "moment": -0.06 - miss}


def reformer(heat_loss: float = 0, hotter: float = 0, **point: float) -> dict[str, Any]:
    """Heat loss lowers the preheat. The coarse version has an error in its temperature."""
    outputs = designs.reformer(**point | {"preheat": point["preheat"] - heat_loss})
    return outputs | {"temperature": outputs["temperature"] * (1 + hotter * point["steam"])}


_reported, _development = designs.REPORTED, designs.DEVELOPMENT
_fit = partial(dict, objective=SumOfSquares("misfit"))

REPORTED = {
    "jib (CalculiX)": Problem.like(
        _reported["jib (CalculiX)"],
        earlier={"edits": [("-5000", "-3800")]},
        coarse={"edits": LINEAR_BEAMS},
    ),
    "preamplifier (ngspice)": Problem.like(
        _reported["preamplifier (ngspice)"],
        earlier={"edits": [("vcc 0 12", "vcc 0 15"), ("-12 ", "-15 "), ("0 50p", "0 20p")]},
        coarse={"edits": IDEAL_TRANSISTOR},
    ),
    "laser mirror (tmm)": Problem.like(
        _reported["laser mirror (tmm)"], mirror, earlier={"laser": 1120}, coarse={"band": [0]}
    ),
    "Moxon antenna (nec2c)": Problem.like(
        _reported["Moxon antenna (nec2c)"],
        earlier={"edits": [("299.8", "292")]},
        coarse={"edits": FEWER_SEGMENTS},
    ),
    "glider section (NeuralFoil)": Problem.like(
        _reported["glider section (NeuralFoil)"],
        earlier={"reynolds": 1e6},
        coarse={"network": "xxsmall"},
    ),
    "solar farm (pvlib)": Problem.like(
        _reported["solar farm (pvlib)"], earlier={"albedo": 0.5}, coarse={"days": 45}
    ),
    "river (HYMOD)": Problem(
        river, _fit(bounds=_development["river"].bounds), {"year": 2}, {"spin_up": 20}
    ),
}
DEVELOPMENT = {
    "cantilever": Problem.like(
        _development["cantilever"],
        earlier={"edits": [("-1000", "-700")]},
        coarse={"edits": LINEAR_BEAMS},
    ),
    "yagi": Problem.like(
        _development["yagi"], yagi, earlier={"radius": 0.001}, coarse={"segments": 3}
    ),
    "aerofoil": Problem.like(
        _development["aerofoil"],
        aerofoil,
        earlier={"reynolds": 1.5e5},
        coarse={"network": "xxsmall"},
    ),
    "reformer": Problem.like(
        _development["reformer"], reformer, earlier={"heat_loss": 120}, coarse={"hotter": 0.02}
    ),
    "coating": Problem(
        coating,
        {"bounds": _development["coating"].bounds, "objective": "reflectance"},
        {"shift": 50},
        {"every": 4},
    ),
    "films": Problem(
        films,
        _fit(bounds={f"layer{i}": Real(30, 170) for i in range(3)}),
        {"true": (105, 52, 118)},
        {"base": 3.5 + 0j},
    ),
}
# The same simulators again, after other changes.
_OTHER_CHANGES = {
    "cantilever": {"edits": [("-1000", "-1600"), ("7.85e-9", "12e-9")]},
    "yagi": {"radius": 0.004},
    "aerofoil": {"reynolds": 6e4},
    "reformer": {"heat_loss": -60},
    "coating": {"shift": -20},
    "films": {"true": (75, 68, 150)},
}
DEVELOPMENT |= {
    f"{name} 2": replace(DEVELOPMENT[name], earlier=earlier)
    for name, earlier in _OTHER_CHANGES.items()
}
