"""Ground states and thermodynamics from the Bethe ansatz."""
