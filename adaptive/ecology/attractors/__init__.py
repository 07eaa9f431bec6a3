"""The search for attractors, from many starts."""
