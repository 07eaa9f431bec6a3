"""Random numbers for compiled loops, which can't call NumPy's generators.

The generator is L'Ecuyer's (1999) MRG32k3a. Its arithmetic fits in 64 bits, so it is the same when run in Python.
"""

import math

import numpy as np

from adaptive.core.arrays import Array

_FIRST = 4294967087
_SECOND = 4294944443

_NORMAL = 2500.0
"""A count with more variance than this is drawn as a normal one. Its skewness would be about 0.02."""

_NO_CHANCE = 1e-18


def seeded(*seed: int) -> Array:
    """A generator's state."""
    return np.random.default_rng(seed).integers(1, _SECOND, 6, dtype=np.int64)


def uniform(rng: Array) -> float:
    """A number strictly between 0 and 1."""
    first = (1403580 * rng[1] - 810728 * rng[0]) % _FIRST
    second = (527612 * rng[5] - 1370589 * rng[3]) % _SECOND
    rng[0], rng[1], rng[2] = rng[1], rng[2], first
    rng[3], rng[4], rng[5] = rng[4], rng[5], second
    return float((first - second) % _FIRST + 1) / (_FIRST + 1)


def normal(rng: Array) -> float:
    return math.sqrt(-2 * math.log(uniform(rng))) * math.cos(2 * math.pi * uniform(rng))


def _rounded_normal(rng: Array, mean: float, variance: float) -> float:
    return max(float(math.floor(mean + math.sqrt(variance) * normal(rng) + 0.5)), 0.0)


def _from_mode(rng: Array, a: float, b: float, mode: float, log_chance: float) -> float:
    """A count whose chances obey p(k) = (a + b / k) p(k - 1), by inversion outwards from its mode."""
    up = down = math.exp(log_chance)
    left = uniform(rng) - up
    high = mode
    low = mode
    while left > 0 and (up > _NO_CHANCE or down > _NO_CHANCE):
        high += 1
        up *= max(a + b / high, 0.0)
        left -= up
        if left <= 0:
            return high
        down = down / (a + b / low) if low > 0 else 0.0
        low -= 1
        left -= down
        if left <= 0:
            return low
    return mode


def poisson(rng: Array, mean: float) -> float:
    if mean <= 0:
        return 0.0
    if mean > _NORMAL:
        return _rounded_normal(rng, mean, mean)
    mode = float(math.floor(mean))
    return _from_mode(rng, 0.0, mean, mode, mode * math.log(mean) - mean - math.lgamma(mode + 1))


def binomial(rng: Array, trials: float, chance: float) -> float:
    rarer = min(chance, 1 - chance)
    count = 0.0
    if trials * rarer * (1 - rarer) > _NORMAL:
        count = _rounded_normal(rng, trials * rarer, trials * rarer * (1 - rarer))
    elif trials > 0 and rarer > 0:
        mode = float(math.floor((trials + 1) * rarer))
        odds = rarer / (1 - rarer)
        ways = math.lgamma(trials + 1) - math.lgamma(mode + 1) - math.lgamma(trials - mode + 1) if mode else 0.0
        log_chance = ways + mode * math.log(odds) + trials * math.log1p(-rarer)
        count = _from_mode(rng, -odds, (trials + 1) * odds, mode, log_chance)
    count = min(count, trials)
    return count if chance <= 0.5 else trials - count


def negative_binomial(rng: Array, lines: float, chance: float) -> float:
    """The sum over `lines` of geometric counts, each of which goes on with this `chance`."""
    if lines <= 0 or chance <= 0:
        return 0.0
    mean = lines * chance / (1 - chance)
    if mean / (1 - chance) > _NORMAL and lines > _NORMAL:
        return _rounded_normal(rng, mean, mean / (1 - chance))
    mode = float(math.floor((lines - 1) * chance / (1 - chance)))
    ways = math.lgamma(lines + mode) - math.lgamma(mode + 1) - math.lgamma(lines) if mode else 0.0
    log_chance = ways + mode * math.log(chance) + lines * math.log1p(-chance)
    return _from_mode(rng, chance, (lines - 1) * chance, mode, log_chance)
