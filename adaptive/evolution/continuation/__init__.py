"""Continuation of the end state of evolution along a parameter."""
