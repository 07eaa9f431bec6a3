"""Random numbers for compiled loops, which can't call NumPy's generators.

The generator is L'Ecuyer's (1999) MRG32k3a. Its arithmetic fits in 64 bits, so it gives the same numbers when run in
Python. In every function `rng` is its state, from `seeded_generator`, and is advanced in place. Counts are whole
numbers, but are held as floats.
"""

import math

import numpy as np

from adaptive.core.arrays import Array

_MODULUS_1 = 4294967087
"""The modulus of the recurrence whose last three values are `rng[:3]`."""

_MODULUS_2 = 4294944443
"""The modulus of the recurrence whose last three values are `rng[3:]`."""

_NORMAL_VARIANCE = 2500.0
"""A count with more variance than this is drawn as a rounded normal number. That omits a skewness of about 0.02."""

_NEGLIGIBLE_CHANCE = 1e-18
"""`_search_from_mode` gives up once the next counts on both sides of the mode are less likely than this."""


def seeded_generator(*seed: int) -> Array:
    """Return a generator's state, shape (6,), which depends only on the numbers in `seed`."""
    return np.random.default_rng(seed).integers(1, _MODULUS_2, 6, dtype=np.int64)


def uniform(rng: Array) -> float:
    """Return a uniform number strictly between 0 and 1."""
    first = (1403580 * rng[1] - 810728 * rng[0]) % _MODULUS_1
    second = (527612 * rng[5] - 1370589 * rng[3]) % _MODULUS_2
    rng[0], rng[1], rng[2] = rng[1], rng[2], first
    rng[3], rng[4], rng[5] = rng[4], rng[5], second
    return float((first - second) % _MODULUS_1 + 1) / (_MODULUS_1 + 1)


def normal(rng: Array) -> float:
    """Return a standard normal number, by Box and Muller's method."""
    radius = math.sqrt(-2 * math.log(uniform(rng)))
    angle = 2 * math.pi * uniform(rng)
    return radius * math.cos(angle)


def poisson(rng: Array, mean: float) -> float:
    """Return a Poisson count with this `mean`; or 0 if that is not positive."""
    if mean <= 0:
        return 0.0
    if mean > _NORMAL_VARIANCE:
        return _rounded_normal(rng, mean, mean)
    mode = float(math.floor(mean))
    log_mode_chance = mode * math.log(mean) - mean - math.lgamma(mode + 1)
    return _search_from_mode(rng, 0.0, mean, mode, log_mode_chance)


def binomial(rng: Array, trials: float, chance: float) -> float:
    """Return the number of successes in `trials` trials that each succeed with this `chance`."""
    rarer = min(chance, 1 - chance)  # Successes or failures are counted, whichever are the rarer.
    variance = trials * rarer * (1 - rarer)
    count = 0.0
    if variance > _NORMAL_VARIANCE:
        count = _rounded_normal(rng, trials * rarer, variance)
    elif trials > 0 and rarer > 0:
        mode = float(math.floor((trials + 1) * rarer))
        odds = rarer / (1 - rarer)
        log_ways = math.lgamma(trials + 1) - math.lgamma(mode + 1) - math.lgamma(trials - mode + 1) if mode else 0.0
        log_mode_chance = log_ways + mode * math.log(odds) + trials * math.log1p(-rarer)
        count = _search_from_mode(rng, -odds, (trials + 1) * odds, mode, log_mode_chance)
    count = min(count, trials)
    return count if chance <= 0.5 else trials - count


def negative_binomial(rng: Array, terms: float, chance: float) -> float:
    """Return the sum of `terms` geometric counts, each of which starts at 0 and goes on by 1 with this `chance`."""
    if terms <= 0 or chance <= 0:
        return 0.0
    mean = terms * chance / (1 - chance)
    variance = mean / (1 - chance)
    if variance > _NORMAL_VARIANCE and terms > _NORMAL_VARIANCE:  # A sum of few terms is skewed, whatever its variance.
        return _rounded_normal(rng, mean, variance)
    mode = float(math.floor((terms - 1) * chance / (1 - chance)))
    log_ways = math.lgamma(terms + mode) - math.lgamma(mode + 1) - math.lgamma(terms) if mode else 0.0
    log_mode_chance = log_ways + mode * math.log(chance) + terms * math.log1p(-chance)
    return _search_from_mode(rng, chance, (terms - 1) * chance, mode, log_mode_chance)


def _rounded_normal(rng: Array, mean: float, variance: float) -> float:
    """Return a normal number rounded to the nearest count, which is at least 0."""
    return max(float(math.floor(mean + math.sqrt(variance) * normal(rng) + 0.5)), 0.0)


def _search_from_mode(rng: Array, a: float, b: float, mode: float, log_mode_chance: float) -> float:
    """Return a count whose chances obey Panjer's recursion, p(k) = (a + b / k) p(k - 1), with log p(mode) given.

    The method is inversion. The chances of the mode, and then of the counts above and below it in turn, are subtracted
    from a uniform number until it is used up.
    """
    high = low = mode
    high_chance = low_chance = math.exp(log_mode_chance)
    remainder = uniform(rng) - high_chance
    while remainder > 0 and (high_chance > _NEGLIGIBLE_CHANCE or low_chance > _NEGLIGIBLE_CHANCE):
        high += 1
        high_chance *= max(a + b / high, 0.0)
        remainder -= high_chance
        if remainder <= 0:
            return high
        low_chance = low_chance / (a + b / low) if low > 0 else 0.0
        low -= 1
        remainder -= low_chance
        if remainder <= 0:
            return low
    return mode
