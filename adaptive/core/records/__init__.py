"""Dated observations, from the cells of a table to values on an axis of time."""
