"""Stand in for the lab: fill in the yields of a CSV sheet."""

import csv
import sys
from pathlib import Path

LOSS_BY_SOLVENT = {"water": 12, "ethanol": 0, "acetone": 5}

sheet = Path(sys.argv[1])
rows = list(csv.DictReader(sheet.read_text(encoding="utf-8-sig").splitlines()))
for row in rows:
    loss = (float(row["temperature (°C)"]) - 72) ** 2 / 50 + (int(row["minutes"]) - 45) ** 2 / 80
    row["yield (%)"] = f"{90 - loss - LOSS_BY_SOLVENT[row['solvent']]:.2f}"
with sheet.open("w", newline="", encoding="utf-8-sig") as file:
    writer = csv.DictWriter(file, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
