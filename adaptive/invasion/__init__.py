"""How rare mutants grow on an attractor, and what follows from it."""
