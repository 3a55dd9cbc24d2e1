"""A user's own results against the reference."""
