"""Compiled loops from the means of batches to one mean, its error, and its sign."""

import math

from adaptive.compiler.translate.decorators import loop
from adaptive.core.arrays import Codes, Matrix, Vector
from adaptive.results.verdicts import FAILS, INVADES, NEUTRAL, UNDECIDED, UNDEFINED

BATCHES = 32
"""The batches of a long run. From fewer, the correlation between them can't be estimated."""
SIGMAS = 4.0
"""How many standard errors from zero an exponent must be for its sign to count."""


@loop
def judge(mean: Vector, stderr: Vector, floor: Vector, codes: Codes) -> None:
    for j in range(len(mean)):
        if abs(mean[j]) > floor[j] + SIGMAS * stderr[j]:
            codes[j] = INVADES if mean[j] > 0 else FAILS
        elif abs(mean[j]) <= floor[j] and stderr[j] <= floor[j]:
            codes[j] = NEUTRAL
        else:
            codes[j] = UNDEFINED if math.isnan(mean[j]) else UNDECIDED


@loop
def pool(rows: Matrix, masses: Vector, out: Matrix) -> None:
    count = len(rows)
    for j in range(rows.shape[1]):
        total = mass = squares = lagged = before = 0.0
        for b in range(count):
            total = total + rows[b, j] * masses[b]
            mass = mass + masses[b]
        mean = total / mass
        for b in range(count):
            deviation = rows[b, j] - mean
            squares = squares + deviation**2
            lagged = lagged + deviation * before
            before = deviation
        memory = min(lagged / squares, 0.9) if count >= BATCHES and lagged > 0 else 0.0
        variance = squares / (count * max(count - 1, 1)) * (count > 1) * (1 + memory) / (1 - memory)
        out[0, j] = mean
        out[1, j] = 0.0 if mean == -math.inf else math.sqrt(variance)
