"""Workflows on top of the entry points: convergence, cross-checks, verification and sweeps."""
