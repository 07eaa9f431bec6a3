"""Adaptive dynamics: selection gradients, singular points, and the evolution of traits through time and parameters."""
