"""The quantum transfer matrix on vectors in the spin basis: any filling and any length, at short times."""
