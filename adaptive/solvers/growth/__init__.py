"""Compiled loops that average and maximise mutants' growth."""
