"""Circuits, gate by gate on the state, within their strict light cone."""
