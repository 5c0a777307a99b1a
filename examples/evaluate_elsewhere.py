"""Save, exit, evaluate elsewhere, load, tell. Run these in turn, as often as you like:

python evaluate_elsewhere.py ask        writes points.csv
python evaluate_elsewhere.py evaluate   stands in for the lab, and writes results.csv
python evaluate_elsewhere.py tell       reads results.csv
"""

import argparse
import csv
from pathlib import Path

from araco_opt import AracoOptimizer, Integer, Real

STATE, POINTS, RESULTS = Path("search.jsonl"), Path("points.csv"), Path("results.csv")
DOMAIN = {"temperature": Real(20, 40, bounds=(0, 200)), "minutes": Integer(5, 15, bounds=(1, 240))}
BATCH = 6


def read(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def write(path: Path, rows: list[dict[str, float]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows({name: f"{value:.5g}" for name, value in row.items()} for row in rows)


def point_of(row: dict[str, str]) -> dict[str, float]:
    return {name: float(row[name]) for name in DOMAIN}


def ask() -> None:
    if STATE.exists():
        optimizer = AracoOptimizer.load(STATE)
    else:
        optimizer = AracoOptimizer(DOMAIN, direction="maximize", random_state=0)
    optimizer.ask(BATCH - len(optimizer.pending))
    optimizer.save(STATE)
    write(POINTS, optimizer.pending)


def evaluate() -> None:
    rows = [point_of(row) for row in read(POINTS)]
    for row in rows:
        row["yield"] = 90 - (row["temperature"] - 72) ** 2 / 50 - (row["minutes"] - 45) ** 2 / 80
    write(RESULTS, rows)


def tell() -> None:
    optimizer, rows = AracoOptimizer.load(STATE), read(RESULTS)
    # The points come back rounded, and are matched to the pending ones. A blank is a failure.
    optimizer.tell(list(map(point_of, rows)), [float(row["yield"] or "nan") for row in rows])
    optimizer.save(STATE)
    RESULTS.replace(RESULTS.with_suffix(".told.csv"))
    result = optimizer.result()
    print(f"After {result.nfev} trials, the best yield is {result.fun:.1f}, at {result.x}")


if __name__ == "__main__":
    steps = {"ask": ask, "evaluate": evaluate, "tell": tell}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("step", choices=steps)
    steps[parser.parse_args().step]()
