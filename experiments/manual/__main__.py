"""`python -m experiments.manual [noise] [edges] [front]`: these, or all of them, into docs/results."""

import sys

from experiments.manual import edges, front, noise
from jgpso.support import checks

PARTS = {"noise": noise.publish, "edges": edges.publish, "front": front.publish}

if __name__ == "__main__":
    for name in [checks.one_of("part", name, PARTS) for name in sys.argv[1:]] or PARTS:
        PARTS[name]()
