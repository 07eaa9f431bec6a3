"""The cells and zero lines of a pairwise invasibility plot (PIP)."""
