"""The chain, its states, and the shapes of requests and results that all methods share."""
