"""Surrogate models. `base.Surrogate` is the one interface, and `posterior.Posterior` is what the search sees of one."""
