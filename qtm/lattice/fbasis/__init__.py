"""Contracted traces in the F-basis: few magnons or holes, at a cost that does not depend on L."""
