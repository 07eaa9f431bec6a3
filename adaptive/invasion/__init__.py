"""The growth of rare mutants on the residents' attractors: exponents, invasibility plots, and the ESS test."""
