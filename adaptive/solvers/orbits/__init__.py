"""Compiled loops along an orbit."""
