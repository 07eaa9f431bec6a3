"""Compiling, caching, parallel work, progress and checkpoints."""
