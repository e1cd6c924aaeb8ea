import numpy as np

import jgpso


def sample(task, budget, seed, share=1.0):
    rng = np.random.default_rng(seed)
    while True:
        task.f(share * rng.uniform(task.lower, task.upper))


peer = jgpso.Outside(sample)
task = jgpso.Task(lambda a, b: a * a + b, {"a": (-1, 1), "b": (0, 1)}, optimum=0)
