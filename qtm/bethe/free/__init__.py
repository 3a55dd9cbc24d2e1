"""Δ = 0, where the down spins are free fermions and the one-particle evolution u = exp(−iht) gives everything."""
