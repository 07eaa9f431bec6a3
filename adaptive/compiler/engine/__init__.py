"""Kernels that are compiled once for all models."""
