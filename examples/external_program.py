"""Drive a program that sometimes fails, on two workers. Interrupt this and start it again: it resumes."""

import subprocess
import sys

import jgpso

# This stands in for your simulator. It cannot handle thin walls.
SIMULATOR = """
import sys
thickness, length = map(float, sys.argv[1:])
if thickness < 0.3:
    sys.exit("the mesh is degenerate")
print((thickness - 0.5) ** 2 + (length - 4 * thickness) ** 2)
"""


def simulate(thickness, length):
    command = [sys.executable, "-c", SIMULATOR, repr(thickness), repr(length)]
    return float(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)


bounds = {"thickness": (0, 1), "length": (0, 5)}
result = jgpso.minimize(simulate, bounds, budget=50, on_error="skip", workers=2, checkpoint="simulator.jsonl")
print(f"{result.fun:.2g} at {result.params}; {jgpso.history(result)['value'].isna().sum()} runs failed")
