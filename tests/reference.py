"""Invasion exponents in plain Python, slow and readable. The kernels must match these."""

import math


def log(factor):
    return math.log(factor) if factor > 0 else -math.inf


def exponent(orbit, mutant_growth, resident_growth):
    """The mean of the mutant's log growth less the resident's, over the states of an orbit."""
    return math.fsum(log(mutant_growth(x)) - log(resident_growth(x)) for x in orbit) / len(orbit)


def kaitala_growth(X, resident, mutant, rho_M=5.2, rho_J=5.2, s_M=0.5, s_J=0.5):
    (f0, f1) = resident
    (g0, g1) = mutant
    YM = math.exp(rho_M - 0.07 * (1 - f1) * s_M * X)
    q = s_J * math.exp(rho_J - 0.07 * s_J * X * ((1 - f1) * s_M * (1 + (1 - f0) * YM) + f1))
    return 0.5 * ((1 - g1) * s_M * (YM * (g0 + (1 - g0) * q) + q) + g1 * q)
