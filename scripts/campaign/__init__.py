"""Seeded problems of every kind, each result held to its stated error. See docs/accuracy.md."""
