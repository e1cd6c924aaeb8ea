"""Where to evaluate next: the named acquisitions, their formulas, and the inner searches that minimise them."""
