"""NumPy scripts for the integral projection models of `tests/large_models.py`, with the same `kernel`."""

import numpy as np

from tests.large_models import BORN, SEEDS, flowering, kernel


def _establishing(b0):
    """At the resident's equilibrium."""
    n = BORN.copy()
    seeds = flowering(b0) * SEEDS
    while True:
        n, before = kernel(b0, 100 / (seeds @ n)) @ n, n
        if abs(n - before).max() < 1e-12 * n.max():
            return 100 / (seeds @ n)


def pip_by_eigenvalues(traits):
    rows = [[abs(np.linalg.eigvals(kernel(b0, e))).max() for b0 in traits] for e in map(_establishing, traits)]
    return np.log(rows)


def pip_by_powers(traits):
    """All of a resident's mutants are iterated together, from where the last resident's ended."""
    rows = []
    shares = np.ones((len(traits), len(BORN), 1))
    for establishing in map(_establishing, traits):
        matrices = np.array([kernel(b0, establishing) for b0 in traits])
        growth = 0.0
        while True:
            shares = matrices @ shares
            growth, before = shares.sum(axis=1, keepdims=True), growth
            shares /= growth
            if abs(growth - before).max() < 1e-13:
                break
        rows.append(np.log(growth.ravel()))
    return np.array(rows)


def random_years(resident, mutant, discard, years):
    n = BORN.copy()
    rare = BORN / BORN.sum()
    seeds = flowering(resident) * SEEDS
    total = 0.0
    for t, year in enumerate(np.random.default_rng(0).lognormal(0, 0.5, discard + years)):
        establishing = 100 * year / (seeds @ n)
        n, before = kernel(resident, establishing) @ n, n
        if t >= discard:
            rare = kernel(mutant, establishing) @ rare
            growth = rare.sum()
            rare /= growth
            total += np.log(growth * before.sum() / n.sum())
    return total / years


def river(model, resident, mutant):
    """Newton's method for the resident's equilibrium, and the mutant's eigenvalue that is nearest to 2."""
    from scipy import sparse
    from scipy.sparse.linalg import eigsh, spsolve

    u = np.full(model.cells, 2.0)
    change = np.inf
    while change > 1e-7:
        rate = resident * (model.laplace @ u) + (model.resource - u) * u
        move = spsolve(resident * model.laplace + sparse.diags(model.resource - 2 * u), -rate)
        u = u + move
        change = abs(move).max()
    return eigsh((mutant * model.laplace + sparse.diags(model.resource - u)).tocsc(), 1, sigma=2)[0][0]


def competitors(traits, frequency, duration):
    """The log densities of Lotka-Volterra competitors, of which the first is resident. The overlaps are found once."""
    from scipy.integrate import solve_ivp

    overlap = np.exp(-2 * np.subtract.outer(traits, traits) ** 2)
    capacity = 1 - traits**2
    start = np.log(capacity[0] * np.array([1 - frequency * (len(traits) - 1), *[frequency] * (len(traits) - 1)]))
    run = solve_ivp(lambda _, z: capacity - overlap @ np.exp(z), (0, duration), start, "DOP853", rtol=1e-9, atol=1e-9)
    return run.y[:, -1]
