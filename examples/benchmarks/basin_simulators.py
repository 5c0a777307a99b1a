"""Designs and calibrations on outside simulators: tmm, NeuralFoil, SPOTPY's HYMOD and nec2c.

Each function returns an objective, or residuals, and a list of misses that are met at <= 0.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

Outputs = tuple[Any, Sequence[float]]

FLUORIDE, SILICA, ALUMINA, ZIRCONIA, TITANIA = 1.38, 1.46, 1.63, 2.05, 2.35  # refractive indices
GLASS, SILICON = 1.52, 3.9 + 0.02j
VISIBLE = np.linspace(420, 720, 13)  # nm


def reflectances(
    indices: Sequence[float], nanometres: np.ndarray, base: complex, wavelengths: np.ndarray
) -> np.ndarray:
    import tmm

    stack, thicknesses = [1, *indices, base], [np.inf, *nanometres, np.inf]
    return np.array([tmm.coh_tmm("s", stack, thicknesses, 0, each)["R"] for each in wavelengths])


def coating(x: np.ndarray, indices: Sequence[float]) -> Outputs:
    """The mean reflectance of coated glass."""
    return reflectances(indices, x, GLASS, VISIBLE).mean(), []


def film_stack(x: np.ndarray, indices: Sequence[float], true: Sequence[float]) -> Outputs:
    """Thicknesses of films on silicon, from a spectrum with a fixed error of measurement."""
    return reflectances(indices, x, SILICON, VISIBLE) - spectrum(indices, true), []


@cache
def spectrum(indices: Sequence[float], true: Sequence[float]) -> np.ndarray:
    error = np.random.default_rng(0).normal(0, 0.003, len(VISIBLE))
    return reflectances(indices, np.array(true), SILICON, VISIBLE) + error


def colour_filter(x: np.ndarray, stopped: float, passed: float) -> Outputs:
    """Reflect one band and pass another. The last two variables choose the inner materials."""
    inner = np.array([ALUMINA, FLUORIDE, TITANIA, SILICA])[x[-2:].astype(int)]
    indices, band = [ZIRCONIA, *inner, TITANIA][: len(x) - 2], np.array([-25, 0, 25])
    found = reflectances(indices, x[:-2], GLASS, np.append(stopped + band, passed + band))
    return -found[:3].mean(), [found[3:].mean() - 0.05]


def aerofoil(x: np.ndarray, reynolds: float = 8e4, network: str = "medium") -> Outputs:
    """Lift over drag at a low Reynolds number, with limits on the moment and the thickness."""
    import neuralfoil

    along, knots = np.linspace(0, 1, 8), [0, 0.5, 1]
    camber, thickness = np.interp(along, knots, x[:3]), np.interp(along, [0, 1], x[3:5])
    shape = {"upper_weights": camber + thickness, "lower_weights": camber - thickness}
    shape |= {"leading_edge_weight": 0.0, "TE_thickness": 0.0}
    found = neuralfoil.get_aero_from_kulfan_parameters(shape, x[5], reynolds, model_size=network)
    lift, drag, moment = (float(found[name][0]) for name in ("CL", "CD", "CM"))
    return -lift / drag, [-0.06 - moment, 0.13 - x[3:5].mean()]


def river(x: np.ndarray) -> Outputs:
    """Fit the roots of a year's daily discharge, as measured in the catchment that SPOTPY ships."""
    from spotpy.examples.hymod_python.hymod import hymod

    data = catchment()
    flow = np.array(hymod(data.Precip[:731], data.PET[:731], *x.tolist())) * data.Factor
    return np.sqrt(flow[366:]) - np.sqrt(data.trueObs[366:731]), []


@cache
def catchment() -> Any:
    from spotpy.examples.spot_setup_hymod_python import spot_setup

    return spot_setup()


def antenna(x: np.ndarray, radius: float = 0.003, segments: int = 9) -> Outputs:
    """The forward gain of a Yagi antenna, whose feed must match 50 ohms within a VSWR of 2.

    The variables are the elements' lengths and then their spacings, in wavelengths. The second
    element is driven.
    """
    lengths, spacings = np.split(x, [(len(x) + 1) // 2])
    wires = [
        f"GW {tag} {segments} {at:.8f} {-length / 2:.8f} 0 {at:.8f} {length / 2:.8f} 0 {radius}"
        for tag, (length, at) in enumerate(zip(lengths, np.cumsum([0, *spacings]), strict=True), 1)
    ]
    feed_card = f"EX 0 2 {segments // 2 + 1} 0 1"
    cards = ["CE", *wires, "GE 0", feed_card, "FR 0 1 0 0 299.8", "RP 0 1 1 1000 90 0", "EN"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text("\n".join(cards) + "\n")
        subprocess.run(["nec2c", "-iin", "-oout"], cwd=folder, check=True, capture_output=True)
        text = Path(folder, "out").read_text()
    feed = re.findall(r"INPUT PARAMETERS.*\n.*\n.*\n(.*)", text)[0].split()
    gain = re.findall(r"\n +90\.00 +0\.00 +\S+ +\S+ +(\S+)", text)[0]
    impedance = complex(float(feed[6]), float(feed[7]))
    return -float(gain), [abs((impedance - 50) / (impedance + 50)) - 1 / 3]
