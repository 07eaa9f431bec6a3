"""Textbook models with known answers."""
