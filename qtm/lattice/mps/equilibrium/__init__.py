"""Operators as matrix product states: the root of the Gibbs weight, and operators in time."""
