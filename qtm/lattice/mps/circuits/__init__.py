"""Gates in place of the lattice's rows: circuits, and continuous time on open chains that vary."""
