"""Trait values through evolutionary time."""
