"""The exact route: evolution of the state vector, which owes nothing to integrability."""
