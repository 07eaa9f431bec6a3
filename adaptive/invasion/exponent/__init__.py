"""The invasion exponent of a rare mutant on one attractor."""
