"""The invasion exponent of a rare mutant on one attractor. Start with `compute`, which chooses among the methods."""
