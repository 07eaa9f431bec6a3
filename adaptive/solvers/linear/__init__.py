"""Newton's method and eigenvalues."""
