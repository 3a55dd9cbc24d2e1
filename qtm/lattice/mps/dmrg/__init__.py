"""The lowest levels of an open chain, by the density matrix renormalisation group."""
