"""LU factorisation of small complex matrices, for compiled loops, which can't call LAPACK."""

from adaptive.core.arrays import Array


def lu_factor(matrix: Array, pivots: Array) -> None:
    """Replace a complex `matrix`, of shape (n, n), by its LU factors, with partial pivoting.

    The diagonal is left with the reciprocals of U's, so that solving needs no division. `pivots[j]` receives the row
    that was swapped with row j.
    """
    size = len(matrix)
    for j in range(size):
        largest_square = 0.0
        pivots[j] = j
        for i in range(j, size):
            square = matrix[i, j].real ** 2 + matrix[i, j].imag ** 2
            if square > largest_square:
                largest_square = square
                pivots[j] = i
        for k in range(size):
            matrix[j, k], matrix[pivots[j], k] = matrix[pivots[j], k], matrix[j, k]
        matrix[j, j] = matrix[j, j].conjugate() * (1 / largest_square)
        for i in range(j + 1, size):
            matrix[i, j] *= matrix[j, j]
            for k in range(j + 1, size):
                matrix[i, k] -= matrix[i, j] * matrix[j, k]


def lu_solve(factors: Array, pivots: Array, vector: Array) -> None:
    """Replace `vector`, of shape (n,), by the solution of A x = `vector`, given what `lu_factor` made of A."""
    size = len(vector)
    for i in range(size):
        vector[i], vector[pivots[i]] = vector[pivots[i]], vector[i]
        for j in range(i):
            vector[i] -= factors[i, j] * vector[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= factors[i, j] * vector[j]
        vector[i] *= factors[i, i]
