"""Integrators for ordinary and delay differential equations."""
