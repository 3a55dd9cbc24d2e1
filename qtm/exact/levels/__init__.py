"""Levels and eigenstates of a Hermitian chain."""
