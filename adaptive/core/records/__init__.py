"""Dated observations."""
