"""Designs on outside simulators, for the model of a run: those reported, and those it was built on.

They need ngspice, CalculiX and nec2c: `apt install ngspice calculix-ccx nec2c`. Each function takes
the variables by name and returns named outputs, of which one that could not be found is NaN.
"""

from __future__ import annotations

import math
import re
import runpy
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import basin_simulators as real
import numpy as np
from basin_simulators import ALUMINA, FLUORIDE, GLASS, SILICA, TITANIA, VISIBLE, ZIRCONIA

from araco_opt import Integer, Real

Point = dict[str, Any]
Outputs = dict[str, float]
Edits = Sequence[tuple[str, str]]  # of a solver's input: patterns, and what replaces each

EXAMPLES = Path(__file__).parent.parent
AMPLIFIER = runpy.run_path(str(EXAMPLES / "size_amplifier.py"))
STAGE = """Common-emitter stage and follower, from 600 ohms into 1 kilohm and 50 pF
.model q npn is=6.7f bf=200 vaf=74 ikf=67m rb=10 cjc=3.6p cje=4.5p tf=300p
vcc vcc 0 12
vin source 0 dc 0 ac 1
rs source in 600
cin in base 10u
rupper vcc base {upper}
rlower base 0 {lower}
q1 collector base emitter q
rc vcc collector {collector}
rdegenerate emitter tap {degeneration}
rbias tap 0 {emitter}
cbypass tap 0 470u
q2 vcc collector follow q
rfollow follow 0 {follower}
cout follow out 10u
rload out 0 1k
cload out 0 50p
.control
set num_threads=1
op
let power = -12 * i(vcc)
print power
ac dec 60 10k 1g
let drop = vdb(out) - vdb(out)[0]
let impedance = mag(v(in)[0] / i(vin)[0])
print impedance
meas ac gain find vdb(out) at=10k
meas ac bandwidth when drop=-3 fall=1
quit
.endc
.end
"""
JIB = """*NODE, NSET=NALL
{nodes}
*ELEMENT, TYPE=B32R, ELSET=BOOM
1, 1, 2, 3
2, 3, 4, 5
3, 5, 6, 7
4, 7, 8, 9
*ELEMENT, TYPE=B32R, ELSET=TIE
5, 10, 11, 12
6, 12, 13, 5
*ELSET, ELSET=EALL
BOOM, TIE
*NSET, NSET=TIP
9
*MATERIAL, NAME=STEEL
*ELASTIC
210000, 0.3
*BEAM SECTION, ELSET=BOOM, MATERIAL=STEEL, SECTION=RECT
{width:.6f}, {depth:.6f}
0, 0, 1
*BEAM SECTION, ELSET=TIE, MATERIAL=STEEL, SECTION=RECT
{tie:.6f}, {tie:.6f}
0, 0, 1
*BOUNDARY
1, 1, 6
10, 1, 3
*STEP
*STATIC
*CLOAD
9, 2, -5000
*NODE PRINT, NSET=TIP
U
*EL PRINT, ELSET=EALL, TOTALS=ONLY
EVOL
*EL PRINT, ELSET=EALL
S
*END STEP
"""


@dataclass
class Problem:
    """`bounds` is the box of the search, and of the points on which its model is tested."""

    simulate: Callable[..., Outputs]
    bounds: dict[str, Any]
    objective: str
    subject_to: dict[str, tuple[float | None, float | None]]
    direction: str = "minimize"

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `minimize` and `AracoOptimizer`."""
        return {name: value for name, value in vars(self).items() if name != "simulate"}

    @property
    def names(self) -> list[str]:
        return [self.objective, *self.subject_to]

    def __call__(self, point: Point) -> Outputs | None:
        """Return None if the call fails."""
        outputs = {name: float(value) for name, value in self.simulate(**point).items()}
        return outputs if all(map(math.isfinite, outputs.values())) else None


def _run(command: list[str], deck: str, written: str, edits: Edits) -> str:
    for pattern, replacement in edits:
        deck = re.sub(pattern, replacement, deck, flags=re.M)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(deck)
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return Path(folder, written).read_text()


def _calculix(deck: str, edits: Edits) -> tuple[Outputs, str]:
    """Return the mass in kg, the tip's sag in mm, and all that was printed."""
    text = _run(["ccx", "job"], deck, "job.dat", edits)
    volume = re.findall(r"total volume for set EALL and time +\S+\s+(\S+)", text)[0]
    tip = re.findall(r"set TIP and time +\S+\s+9\s+\S+\s+(\S+)", text)[0]
    return {"mass": 7.85e-6 * float(volume), "sag": abs(float(tip))}, text


def cantilever(edits: Edits = (), **heights: float) -> Outputs:
    """The stepped beam of examples/cantilever."""
    deck = (EXAMPLES / "cantilever" / "beam.inp").read_text()
    deck = re.sub(r"{{(\w+)}}", lambda name: f"{heights[name[1]]:.6f}", deck)
    outputs, text = _calculix(deck, edits)
    return outputs | {"frequency": float(text.split("(RAD/TIME)")[2].split()[3])}


def jib(anchor: float, reach: float, edits: Edits = (), **sections: float) -> Outputs:
    """A boom of 2 m with 5 kN at its tip, tied at `reach` to a point `anchor` up the wall."""
    boom = [(x, 0) for x in np.interp(range(9), [0, 4, 8], [0, reach, 2000])]
    tie = [(share * reach, (1 - share) * anchor) for share in (0, 0.25, 0.5, 0.75)]
    nodes = "\n".join(f"{i}, {x:.6f}, {y:.6f}, 0" for i, (x, y) in enumerate(boom + tie, 1))
    outputs, text = _calculix(JIB.format(nodes=nodes, **sections), edits)
    stresses = np.array(re.findall(r"^ +\d+ +\d+" + r" +(\S+E\S+)" * 6, text, re.M), dtype=float)
    normal, shear = stresses[:, :3], stresses[:, 3:]
    squares = (normal - np.roll(normal, 1, axis=1)) ** 2 / 2 + 3 * shear**2
    return outputs | {"stress": squares.sum(axis=1).max() ** 0.5}  # von Mises, MPa


def amplifier(**point: float) -> Outputs:
    """The CMOS amplifier of examples/size_amplifier.py. One with no gain has no bandwidth."""
    return AMPLIFIER["simulate"](point)


def preamplifier(edits: Edits = (), **ohms: float) -> Outputs:
    text = _run(["ngspice", "-b", "-o", "log", "job.inp"], STAGE.format(**ohms), "log", edits)
    printed = dict(re.findall(r"^(\w+) *= *([-+.\de]+)", text, re.M))
    names = "power", "gain", "bandwidth", "impedance"
    return {name: float(printed.get(name, math.nan)) for name in names}


def coating(**nanometres: float) -> Outputs:
    """The mean and the worst reflectance of coated glass, over the visible."""
    layers = np.array([nanometres[f"layer{i}"] for i in range(4)])
    found = real.reflectances((FLUORIDE, ZIRCONIA, FLUORIDE, ZIRCONIA), layers, GLASS, VISIBLE)
    return {"reflectance": found.mean(), "worst": found.max()}


def laser_mirror(spacer: str, **nanometres: float) -> Outputs:
    """Reflect a laser around 1064 nm, and let its pump around 808 nm through."""
    low = {"fluoride": FLUORIDE, "silica": SILICA, "alumina": ALUMINA}[spacer]
    layers, band = np.array([nanometres[f"layer{i}"] for i in range(7)]), np.array([-10, 0, 10])
    indices = [TITANIA, low] * 3 + [TITANIA]
    found = real.reflectances(indices, layers, GLASS, np.append(1064 + band, 808 + band))
    return {"reflectance": found[:3].mean(), "pump_loss": found[3:].mean()}


def yagi(reflector: float, driven: float, director: float, back: float, front: float) -> Outputs:
    """The gain in dBi, and the share of the voltage that a 50 ohm feed gets back."""
    loss, (miss,) = real.antenna(np.array([reflector, driven, director, back, front]))
    return {"gain": -loss, "reflection": miss + 1 / 3}


def moxon(
    width: float, driven: float, gap: float, reflector: float, radius: float, edits: Edits = ()
) -> Outputs:
    """Two elements whose tails are bent toward each other. Lengths are in wavelengths."""
    half, depth = width / 2, driven + gap + reflector
    wires = []
    for at, end in (depth, depth - driven), (0, reflector):
        wires += [(15, at, -half, at, half), (3, at, half, end, half), (3, at, -half, end, -half)]
    cards = [
        f"GW {tag} {segments} {x0:.7f} {y0:.7f} 0 {x1:.7f} {y1:.7f} 0 {radius:.8f}"
        for tag, (segments, x0, y0, x1, y1) in enumerate(wires, 1)
    ]
    cards += ["GE 0", "EX 0 1 8 0 1", "FR 0 1 0 0 299.8", "RP 0 1 2 1000 90 0 0 180", "EN"]
    text = _run(["nec2c", "-ijob.inp", "-oout"], "\n".join(["CE", *cards, ""]), "out", edits)
    feed = re.findall(r"INPUT PARAMETERS.*\n.*\n.*\n(.*)", text)[0].split()
    ahead, behind = map(float, re.findall(r"\n +90\.00 +(?:0|180)\.00 +\S+ +\S+ +(\S+)", text))
    impedance = complex(float(feed[6]), float(feed[7]))
    reflection = abs((impedance - 50) / (impedance + 50))
    return {"gain": ahead, "front_to_back": ahead - behind, "reflection": reflection}


def aerofoil(**shape: float) -> Outputs:
    names = "nose_camber", "mid_camber", "tail_camber", "nose_depth", "tail_depth", "angle"
    loss, (miss, _) = real.aerofoil(np.array([shape[name] for name in names]))
    return {"lift_to_drag": -loss, "moment": -0.06 - miss}


def glider(reynolds: float = 5e5, network: str = "medium", **weights: float) -> Outputs:
    """A section's drag at a lift of 1.1. One that stalls before that fails."""
    import neuralfoil

    along, angles = np.linspace(0, 1, 8), np.arange(-4.0, 18, 0.5)
    upper, lower = (
        np.interp(along, np.linspace(0, 1, 4), [weights[f"{side}{i}"] for i in range(4)])
        for side in ("upper", "lower")
    )
    shape = {"upper_weights": upper, "lower_weights": lower}
    shape |= {"leading_edge_weight": 0.0, "TE_thickness": 0.0}
    polar = neuralfoil.get_aero_from_kulfan_parameters(shape, angles, reynolds, model_size=network)
    reached = int(np.argmax(polar["CL"] >= 1.1))
    pair = [reached - 1, reached]
    drag, moment = (np.interp(1.1, polar["CL"][pair], polar[name][pair]) for name in ("CD", "CM"))
    x = np.linspace(0, 1, 201)
    basis = [math.comb(7, k) * x ** (k + 0.5) * (1 - x) ** (8 - k) for k in range(8)]
    thickness = ((upper - lower) @ basis).max()
    return {"drag": drag if reached else math.nan, "moment": moment, "thickness": thickness}


def river(storage: float, spread: float, split: float, slow: float, quick: float) -> Outputs:
    """The error in the roots of a year's daily discharge."""
    residuals, _ = real.river(np.array([storage, spread, split, slow, quick]))
    return {"rmse": np.mean(residuals**2) ** 0.5}


@cache
def _gas() -> Any:
    import cantera

    return cantera.Solution("gri30.yaml")


def reformer(oxygen: float, steam: float, preheat: float, bar: float) -> Outputs:
    """An autothermal reformer at equilibrium. Amounts are per mole of methane."""
    gas = _gas()
    gas.TPX = preheat, 1e5 * bar, {"CH4": 1, "O2": oxygen, "H2O": steam}
    gas.equilibrate("HP")
    hydrogen, slip = gas["H2", "CH4"].X / (gas.X @ [gas.n_atoms(k, "C") for k in gas.species_names])
    return {"hydrogen": hydrogen, "slip": slip, "temperature": gas.T}


def combustor(richness: float, hydrogen: float, inlet: float, residence: float) -> Outputs:
    """Emissions in ppm of a stirred reactor at 10 bar. It fails if the flame blows out."""
    import cantera

    gas = _gas()
    gas.TPX = inlet, 1e6, "N2:1"  # or the last call's mixture changes the rounding
    gas.set_equivalence_ratio(richness, {"CH4": 1 - hydrogen, "H2": hydrogen}, "O2:1, N2:3.76")
    supply, exhaust = cantera.Reservoir(gas, clone=False), cantera.Reservoir(gas, clone=False)
    gas.equilibrate("HP")
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    flow = reactor.mass / residence
    cantera.MassFlowController(supply, reactor, mdot=flow)
    cantera.MassFlowController(reactor, exhaust, mdot=flow)
    cantera.ReactorNet([reactor]).advance(30 * residence)
    nox, co = 1e6 * reactor.phase["NO", "CO"].X
    is_lit = inlet + 300 < reactor.T
    return {"nox": nox if is_lit else math.nan, "co": co, "temperature": reactor.T}


@cache
def _weather(days: int) -> dict[str, np.ndarray]:
    """The daylight hours of one day in so many, in the typical year that pvlib ships."""
    import pvlib

    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    hours, site = pvlib.iotools.read_tmy3(path, coerce_year=1990)
    hours = hours[(hours.index.dayofyear % days == 0) & (hours["ghi"] > 0)]
    middles = hours.index.shift(-30, "min")
    sun = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    return {name: column.to_numpy() for table in (hours, sun) for name, column in table.items()}


def solar_farm(
    tilt: float,
    azimuth: float,
    cover: float,
    height: float,
    strings: int,
    albedo: float = 0.25,
    days: int = 5,
) -> Outputs:
    """Bifacial rows in strings of 10 kW on a 100 kW inverter. The prices are made up."""
    import pvlib

    at = _weather(days)
    sky = [at[name] for name in ("apparent_zenith", "azimuth", "ghi", "dhi", "dni")]
    light = pvlib.bifacial.infinite_sheds.get_irradiance(
        tilt, azimuth, *sky[:2], cover, height, 2 / cover, *sky[2:], albedo=albedo
    )["poa_global"]
    cells = pvlib.temperature.faiman(light, at["temp_air"], at["wind_speed"])
    direct = pvlib.pvsystem.pvwatts_dc(light, cells, 10 * strings, -0.0035)
    energy = days * np.nansum(pvlib.inverter.pvwatts(direct, 100 / 0.96))  # kWh a year
    land = 50 * strings / cover  # m²
    price = 25_000 + strings * (5_000 + 400 * height) + 8 * land
    return {"cost": 0.08 * price / energy, "density": energy / land}


def _each(prefix: str, *ranges: tuple[float, float]) -> dict[str, Real]:
    return {f"{prefix}{i}": Real(*ends) for i, ends in enumerate(ranges)}


def _reals(log: bool = False, **ranges: tuple[float, float]) -> dict[str, Real]:
    return {name: Real(*ends, log=log) for name, ends in ranges.items()}


_logs = partial(_reals, log=True)

REPORTED = {
    "jib (CalculiX)": Problem(
        jib,
        _reals(anchor=(300, 1200), reach=(800, 1800), width=(15, 50), depth=(40, 140), tie=(6, 25)),
        "mass",
        {"sag": (None, 8), "stress": (None, 140)},
    ),
    "preamplifier (ngspice)": Problem(
        preamplifier,
        _logs(upper=(6e4, 3e5), lower=(1.5e4, 6e4), collector=(1e3, 1e4), degeneration=(20, 300))
        | _logs(emitter=(500, 5e3), follower=(1e3, 2e4)),
        "power",
        {"gain": (28, None), "bandwidth": (1.5e6, None), "impedance": (8e3, None)},
    ),
    "laser mirror (tmm)": Problem(
        laser_mirror,
        _each("layer", *[(70, 160), (120, 250)] * 3, (70, 160))
        | {"spacer": ["fluoride", "silica", "alumina"]},
        "reflectance",
        {"pump_loss": (None, 0.05)},
        "maximize",
    ),
    "Moxon antenna (nec2c)": Problem(
        moxon,
        _reals(width=(0.33, 0.4), driven=(0.035, 0.07), gap=(0.005, 0.04), reflector=(0.05, 0.09))
        | _logs(radius=(2e-4, 2e-3)),
        "gain",
        {"front_to_back": (18, None), "reflection": (None, 0.2)},
        "maximize",
    ),
    "glider section (NeuralFoil)": Problem(
        glider,
        _each("upper", *[(0.1, 0.35)] * 4)
        | _each("lower", (-0.2, -0.03), (-0.2, 0.05), (-0.15, 0.08), (-0.1, 0.08)),
        "drag",
        {"moment": (-0.09, None), "thickness": (0.12, None)},
    ),
    "combustor (Cantera)": Problem(
        combustor,
        _reals(richness=(0.35, 0.7), hydrogen=(0, 0.5), inlet=(550, 800))
        | _logs(residence=(5e-4, 2e-2)),
        "nox",
        {"co": (None, 300), "temperature": (1800, None)},
    ),
    "solar farm (pvlib)": Problem(
        solar_farm,
        _reals(tilt=(5, 45), azimuth=(135, 225), cover=(0.25, 0.8), height=(1, 2.5))
        | {"strings": Integer(9, 18)},
        "cost",
        {"density": (190, None)},
    ),
}
DEVELOPMENT = {
    "reformer": Problem(
        reformer,
        _reals(oxygen=(0.3, 0.8), steam=(0.5, 3), preheat=(600, 950)) | _logs(bar=(5, 50)),
        "hydrogen",
        {"slip": (None, 0.005), "temperature": (None, 1300)},
        "maximize",
    ),
    "coating": Problem(
        coating,
        _each("layer", (60, 140), (20, 160), (10, 80), (5, 50)),
        "reflectance",
        {"worst": (None, 0.01)},
    ),
    "river": Problem(
        river,
        _reals(storage=(1, 500), spread=(0.1, 2), split=(0.1, 0.99), quick=(0.1, 0.99))
        | _logs(slow=(0.001, 0.1)),
        "rmse",
        {},
    ),
    "aerofoil": Problem(
        aerofoil,
        _reals(nose_camber=(-0.05, 0.2), mid_camber=(-0.05, 0.25), tail_camber=(-0.1, 0.25))
        | _reals(nose_depth=(0.1, 0.25), tail_depth=(0.08, 0.2), angle=(0, 10)),
        "lift_to_drag",
        {"moment": (-0.06, None)},
        "maximize",
    ),
    "yagi": Problem(
        yagi,
        _reals(reflector=(0.47, 0.55), driven=(0.43, 0.5), director=(0.38, 0.46))
        | _reals(back=(0.1, 0.3), front=(0.1, 0.35)),
        "gain",
        {"reflection": (None, 0.2)},
        "maximize",
    ),
    "cantilever": Problem(
        cantilever,
        _reals(h1=(30, 90), h2=(25, 80), h3=(20, 70), h4=(10, 60)),
        "mass",
        {"sag": (None, 5), "frequency": (20, None)},
    ),
    "amplifier": Problem(
        amplifier,
        _logs(bias=(2e-6, 1e-4), input_width=(2e-6, 2e-4), load_width=(2e-6, 1e-4))
        | _logs(output_width=(1e-5, 5e-4), miller=(3e-13, 5e-12), nulling=(300, 3e4))
        | {"tail_copies": Integer(1, 8), "output_copies": Integer(2, 24)}
        | {"length": [0.5e-6, 1e-6, 2e-6]},
        "power",
        AMPLIFIER["LIMITS"],
    ),
}
