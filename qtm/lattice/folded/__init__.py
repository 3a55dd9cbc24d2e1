"""Observables of the infinite chain under a brickwork, from its lattice in the quantum channel."""
