"""Arithmetic, compilation and threads. Nothing here knows about spins."""
