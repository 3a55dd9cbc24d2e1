"""The entry points, the table of methods, and the choice among them."""
