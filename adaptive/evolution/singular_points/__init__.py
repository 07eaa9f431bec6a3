"""Singular points: the places where selection stops, and their classes."""
