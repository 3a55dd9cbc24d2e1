"""The lattice row by row, on a matrix product state."""
