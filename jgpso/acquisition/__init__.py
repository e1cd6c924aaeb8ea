"""Where to evaluate next: scores from a `Posterior`, and the inner searches that minimise them."""
