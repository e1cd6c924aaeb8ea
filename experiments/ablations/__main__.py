"""`python -m experiments.ablations [a3|adaptive]`: the ablations as tables, into docs/results."""

import sys
from pathlib import Path

from experiments.ablations import adaptive
from experiments.publish import overview, write
from jgpso.reports.reporting import Results

STORE = Path("results/ablations")


def of_a3() -> None:
    sections = []
    for name in ("phi_h", "move", "memory_rule", "particles", "fit"):
        results = Results(STORE / name)
        sections.append((f"{name}: median error", *overview(results, results.records[0]["algorithm"])[1][1:]))
    write("ablations-a3", *sections)


def of_adaptive() -> None:
    parts = {"One exact value": adaptive.PLAIN, "Other kinds of problem": adaptive.OTHER_KINDS}
    title = "the error without each idea over the error with it"
    write("ablations-adaptive", *((f"{part}: {title}", adaptive.table(parts[part]), None) for part in parts))


if __name__ == "__main__":
    for page in sys.argv[1:] or ("a3", "adaptive"):
        {"a3": of_a3, "adaptive": of_adaptive}[page]()
