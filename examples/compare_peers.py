"""A3, adaptive, pycma and SciPy on COCO's bbob, with a report and an export for cocopp. It needs the package cma."""

import cma
from scipy.optimize import dual_annealing

import jgpso


def cma_es(task, budget, seed):
    options = {"bounds": [task.lower, task.upper], "seed": seed, "verbose": -9}
    cma.fmin2(task.f, (task.lower + task.upper) / 2, 2.0, options, restarts=9)


annealing = jgpso.Outside(lambda task, budget, seed: dual_annealing(task.f, task.bounds, rng=seed))
peers = [{"name": jgpso.Outside(cma_es), "label": "pycma"}, {"name": annealing, "label": "SciPy"}]
problems = {"name": "bbob", "instance": [1, 2, 3], "dim": 5}
study = {"algorithms": ["A3", "adaptive", *peers], "problems": problems, "budget_per_variable": 50, "repeats": 1}
jgpso.run_study(study, "results/peers-on-bbob", progress=True)
print(jgpso.report("results/peers-on-bbob", reference="adaptive").to_string())
jgpso.export("results/peers-on-bbob", "results/exdata", "coco")
