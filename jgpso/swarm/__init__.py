"""The parts of a particle swarm in the unit cube: particles, moves, informants, confinement and first positions."""
