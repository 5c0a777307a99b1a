"""Size a two-stage CMOS amplifier in ngspice: least power, with limits on three other outputs.

It needs ngspice on the PATH: `sudo apt install ngspice` on Debian or Ubuntu, `brew install ngspice`
on macOS. The transistors are BSIM3's defaults, with a few values typical of a 0.5 µm process.
amplifier/study.toml does the same with no Python.
"""

import argparse
import math
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from araco_opt import Integer, Real, minimize

NETLIST = (Path(__file__).parent / "amplifier" / "amplifier.cir").read_text()
DOMAIN = {
    "bias": Real(5e-6, 5e-5, log=True, bounds=(1e-6, 1e-3)),
    "tail_copies": Integer(1, 4, bounds=(1, 32)),
    "output_copies": Integer(2, 8, bounds=(1, 64)),
    "input_width": Real(5e-6, 5e-5, log=True, bounds=(1e-6, 1e-3)),
    "load_width": Real(5e-6, 5e-5, log=True, bounds=(1e-6, 1e-3)),
    "output_width": Real(2e-5, 2e-4, log=True, bounds=(1e-6, 2e-3)),
    "length": [0.5e-6, 1e-6, 2e-6],
    "miller": Real(1e-12, 5e-12, log=True, bounds=(2e-13, 5e-11)),
    "nulling": Real(300, 3000, log=True, bounds=(10, 1e5)),
}
LIMITS = {"gain": (75, None), "bandwidth": (20e6, None), "phase_margin": (60, None)}  # dB, Hz, °


def simulate(point: dict[str, float]) -> dict[str, float]:
    """Return the power and the limited outputs. One that ngspice could not measure is NaN."""
    netlist = NETLIST.replace("{{", "{").replace("}}", "}").format(**point)
    with tempfile.TemporaryDirectory() as folder:  # it leaves logs where it runs
        finished = subprocess.run(
            ["ngspice", "-b"], input=netlist, cwd=folder, capture_output=True, text=True, timeout=60
        )
    printed = dict(re.findall(r"^(\w+) *= *([-+.\de]+)", finished.stdout, re.MULTILINE))
    return {name: float(printed.get(name, math.nan)) for name in ("power", *LIMITS)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=80)
    flags = parser.parse_args()
    if shutil.which("ngspice") is None:
        sys.exit("ngspice is not on the PATH. On Debian or Ubuntu: sudo apt install ngspice")
    result = minimize(
        simulate,
        DOMAIN,
        objective="power",
        subject_to=LIMITS,
        max_evals=flags.calls,
        random_state=0,
    )
    print(result)


if __name__ == "__main__":
    main()
