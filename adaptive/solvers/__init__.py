"""Numerical methods: iterating, integrating, Newton's method and eigenvalues.

They work on arrays and on the model's compiled functions, and never see a strategy.
"""
