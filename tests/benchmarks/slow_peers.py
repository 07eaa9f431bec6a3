"""Plain scripts for the models of `tests/slow_models.py`. Each uses what its author would know of the model."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import poisson

from tests.slow_models import CAPACITY, DAYS


def _roots(gradient, low, high):
    values = np.linspace(low, high, 41)
    signs = np.sign([gradient(value) for value in values])
    pairs = zip(itertools.pairwise(values), itertools.pairwise(signs), strict=True)
    return [brentq(gradient, *ends, xtol=1e-10) for ends, (a, b) in pairs if a * b < 0]


def lethargy():
    """The susceptible hosts at equilibrium are known in closed form."""
    leaving = 0.0001 + 0.065

    def rate(a, S):
        return np.linalg.eigvals(
            [[0.8 * a * S - leaving - a * a, 0.08 * a * S], [a * a, -leaving - 0.01 * a * a]]
        ).max()

    def gradient(a):
        S = (leaving + a * a) / (0.8 * a + 0.08 * a**3 / (leaving + 0.01 * a * a))
        return rate(a + 1e-5, S) - rate(a - 1e-5, S) if S < 1 else np.nan

    return _roots(gradient, 0.01, 3.0)


def chemostat():
    """Season by season with LSODA, until the resident repeats."""

    def rates(_, y, feeding):
        N = np.exp(y[0])
        R = y[1]
        return feeding * R / (R + 1) - 0.2, 20 - R - feeding * N * R / (R + 1), feeding * 2 * R / (R + 4) - 0.2

    y = np.array([0.0, 1.0, 0.0])
    before = np.inf
    while abs(y[0] - before) > 1e-8:
        before = y[0]
        y[2] = 0.0
        for feeding, days in ((1, 219), (0, 146)):
            y = solve_ivp(rates, (0, days), y, "LSODA", args=(feeding,), rtol=1e-10, atol=1e-10).y[:, -1]
    return [y[2] / 365]


def seeds():
    rivals = np.arange(60)

    def growth(x, resident, N):
        wins = poisson.pmf(rivals, N) / (1 + rivals * np.exp(4.5 * (resident - x)))
        return max(0.0, 1 - 2 * np.exp(-15 * x)) / x * wins.sum()

    def gradient(x):
        if growth(x, x, 1e-9) < 1:
            return np.nan
        N = brentq(lambda N: growth(x, x, N) - 1, 1e-9, 30)
        return growth(x + 1e-6, x, N) - growth(x - 1e-6, x, N)

    return _roots(gradient, 0.01, 1.0)


def crop():
    def exposure(beta, P):
        def rates(_, y):
            return -y[0] * beta * y[2], y[0], (beta * y[0] - 1) * y[2]

        return solve_ivp(rates, (0, 1), [np.exp(-P), 0, -np.expm1(-P)], rtol=1e-8, atol=1e-10).y[1, -1]

    def gradient(beta):
        def log_growth(P):
            return np.log(-2 * np.expm1(-P) / P) + beta * exposure(beta, P) - 1 - 2 * (beta / 5) ** 2

        if log_growth(1e-9) < 0:
            return np.nan
        return exposure(beta, brentq(log_growth, 1e-9, 20)) - 4 * beta / 25

    return _roots(gradient, 0.5, 8.0)


def record():
    """Day by day, so that no step straddles a corner, from a start that the last month has prepared."""

    def rates(time, y):
        return np.interp(time, DAYS, CAPACITY) - np.exp(y[0]) - 0.25, np.exp(y[0])

    y = np.zeros(2)
    for day in [*range(3620, 3650), *range(3650)]:
        y[1] *= day > 0
        y = solve_ivp(rates, (day, day + 1), y, "DOP853", rtol=1e-8, atol=1e-8, first_step=1).y[:, -1]
    return [y[1] / 3650]
