"""Compiled loops that count births and deaths."""
