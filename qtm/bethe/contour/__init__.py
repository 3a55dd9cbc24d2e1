"""The closed forms: contour integrals, summed by the trapezoid rule."""
