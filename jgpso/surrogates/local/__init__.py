"""Models of the points near a centre, under a learned metric: `LocalGP`, and any other surrogate in its place."""
