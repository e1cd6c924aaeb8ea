"""A stand-in for the laboratory: it types a made-up yield into each row of a CSV sheet that lacks one."""

import csv
import math
import sys
from pathlib import Path

SPEEDS = {"ethanol": 0.5, "toluene": 0.15, "acetonitrile": 1.0}
BOILING_POINTS = {"ethanol": 78, "toluene": 111, "acetonitrile": 82}


def measured(temperature, solvent):
    """Heat speeds up the reaction, and the product's decay even more."""
    if temperature > BOILING_POINTS[solvent]:
        return "failed"
    formed = 1 - math.exp(-SPEEDS[solvent] * math.exp((temperature - 45) / 14))
    return round(100 * formed * math.exp(-math.exp((temperature - 85) / 9)), 1)


def fill_in(sheet):
    with sheet.open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        row["yield"] = row["yield"] or measured(float(row["temperature"]), row["solvent"])
    with sheet.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    fill_in(Path(sys.argv[1]))
