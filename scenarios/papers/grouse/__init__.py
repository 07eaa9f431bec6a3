"""Matthiopoulos, Halley & Moss (2005).

Socially induced red grouse population cycles need abrupt transitions between tolerance and aggression.
"""
