"""The parts of a Gaussian process at fixed shapes: kernel, likelihood, fit, posterior, memory and acquisition."""
