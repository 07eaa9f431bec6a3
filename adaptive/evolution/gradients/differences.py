"""Derivatives of fitness along one trait, at a step that is chosen by its measured error.

The step is halved until five-point differences agree with those at twice the step. Their disagreement, doubled,
is taken for the truncation error. If they never agree, each side of the resident is looked at by itself.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.invasion.exponent.estimates import Estimates, failure_among
from adaptive.solvers.growth.batch_means import SIGMAS

Nodes = tuple[float, ...]
VALUE, SLOPE, CURVATURE = range(3)

# Multiples of the step. Each shares all but one or two of its mutants with the same at half the step.
_CENTRAL: Nodes = (-2.0, -1.0, 0.0, 1.0, 2.0)
_ONE_SIDED: Nodes = (0.0, 0.5, 1.0, 2.0, 4.0)
_APART: Nodes = (0.25, 0.5, 1.0, 2.0)

_SLOPE_TOLERANCE = 1e-7
_ROOT_TOLERANCE = 1e-6
_CURVATURE_TOLERANCE = 1e-4
"""Relative errors that are good enough. Where the slope vanishes, the second bounds the root's, in steps."""

_BLURRED = 1e-4
"""If rounding alone is more than this share of the slope, longer steps are tried."""

_WINDOW = np.array([-1, -0.77, -0.41, -0.13, 0.19, 0.47, 0.71, 1])
"""Mutants so close together that only noise keeps them off a quartic. Uneven, so that rounding can't line up."""

_NARROW = 1 / 256
_WIDE = 1 / 4
"""The window's half-width in steps: while fitness may bend within a step, and once it is known not to."""

_MOST_NOISE = 1e-6
"""Scatter in an exponent above this is taken for a feature of the model, and not for rounding or a solver."""

_MOST_GRAIN = 1e-5
"""The largest share of an exponent that is put down to rounding of the trait, lest a jump pass for that."""

_CLEAR = 10.0
"""How many times its error a jump or a kink must be. An infinite slope, as of a square root, stays below it."""

LOWEST = -1e6
"""An exponent that stands for -inf in sums."""


@functools.cache
def weights(nodes: Nodes) -> Array:
    """The weights that give a polynomial's value, slope and curvature at 0, from its values at `nodes`."""
    terms = np.linalg.inv(np.vander(nodes, increasing=True))[:3]
    return np.asarray(terms * np.array([1, 1, 2])[: len(terms), None])


class Corner(NamedTuple):
    """Fitness that isn't smooth at the resident: a "jump", a "kink", or a "cusp" with no finite slope.

    slopes: for mutants below and above the resident; 0 if it has no sign, NaN beyond an end of the range.
        For a jump, it is the jump's height over the first step.
    limits: the exponent just below and just above.
    """

    kind: str
    slopes: tuple[float, float]
    limits: tuple[float, float]

    @property
    def invaded(self) -> tuple[bool, bool]:
        """Whether the nearest mutants below and above invade."""
        return self.slopes[0] < 0, self.slopes[1] > 0

    def describe(self) -> str:
        if self.kind == "cusp":
            return "Fitness has a cusp at the diagonal, or is very noisy there: its slope and curvature never settle."
        name, values = ("exponent", self.limits) if self.kind == "jump" else ("slope", self.slopes)
        sides = zip(values, ("below", "above"), strict=True)
        where = " and ".join(f"{value:.3g} just {side}" for value, side in sides if not math.isnan(value))
        return f"Fitness has a {self.kind} at the diagonal, and so no curvature: its {name} is {where} the resident."


class Derivatives(NamedTuple):
    """What a section shows. The `floor` of an estimate covers rounding, noise and truncation.

    slope, curvature: one column each. The curvature is NaN if it doesn't exist.
    step, nodes: the step that was used, and its multiples. `shortened` says that the first was too long.
    noise: the scatter that was measured in the exponents.
    """

    slope: Estimates
    curvature: Estimates
    step: float
    nodes: Nodes
    shortened: bool
    noise: float
    corner: Corner | None = None


class Section:
    """The exponents of mutants that differ from the resident at `value` in one trait, by offset.

    exponents: gives them for some offsets, with what is known of their rounding as `floor`.
    room: how far the range reaches below and above.
    steps: the shortest step allowed, the first to try, and the longest allowed.
    exact: whether the orbit is no random sample, so that any scatter among close mutants is numerical noise.
    """

    def __init__(
        self,
        exponents: Callable[[Array], Estimates],
        value: float,
        room: tuple[float, float],
        steps: tuple[float, float, float],
        exact: bool,
    ) -> None:
        self._exponents = exponents
        self._grain = math.ulp(value)
        self._room = room
        self._exact = exact
        self._longest = min(steps[2], max(room) / 4)
        # Powers of 2 add to the trait without rounding.
        self._first = 2.0 ** math.floor(math.log2(min(steps[1], self._longest / 2)))
        self._shortest = min(max(steps[0], 16 * self._grain), self._first / 4)
        self._known: dict[float, tuple[Array, float]] = {}
        self._estimates: dict[tuple[float, Nodes], Estimates] = {}
        self._agreed: dict[float, bool] = {}
        self._failure = ""
        self._noise = 0.0

    def _nodes(self, step: float) -> Nodes:
        """The five multiples of `step` to use, all within the range."""
        below, above = self._room
        if min(below, above) >= 2 * step:
            return _CENTRAL
        return _ONE_SIDED if above > below else tuple(-node for node in _ONE_SIDED)

    def differentiate(self) -> Derivatives:
        step = self._first
        self._fetch([2 * step, step])
        if self._agrees(step):
            return self._smooth(step, False)
        steps = [step]
        while steps[-1] / 2 >= self._shortest:
            more = [steps[-1] / 2**i for i in range(1, min(len(steps) + 1, 8) + 1)]
            more = [step for step in more if step >= self._shortest]
            self._fetch(more)
            self._measure_noise(more[-1], _NARROW)
            steps += more
            agreed = [self._agrees(step) for step in steps]
            for i in range(len(steps) - 1):
                if agreed[i] and agreed[i + 1]:  # One agreement among many may be luck.
                    corner = self._corner(steps[: i + 2]) if self._faded(steps[: i + 1]) else None
                    return corner or self._smooth(steps[i], i > 0)
        if np.isnan(self._estimate(steps[-1]).mean).any():
            raise ModelError(self._failure)
        return self._corner(steps) or self._steep(steps)

    def _evaluate(self, offsets: Iterable[float]) -> None:
        new = [offset for offset in dict.fromkeys(offsets) if offset not in self._known]
        if not new:
            return
        found = self._exponents(np.array(new))
        self._masses = found.masses
        self._failure = failure_among(found.mean, found.reasons) or self._failure
        batches = np.maximum(found.batches, LOWEST)
        sizes = abs(batches).max(axis=0)
        # The model's own arithmetic rounds the exponent, and the trait that it comes from.
        grains = self._grain / np.maximum(np.abs(new), self._grain / _MOST_GRAIN)
        floors = found.floor + 4 * sizes * (math.ulp(1.0) + grains)
        self._known |= dict(zip(new, zip(batches.T, floors.tolist(), strict=True), strict=True))

    def _fetch(self, steps: list[float]) -> None:
        """Find all the mutants for these steps together."""
        self._evaluate(node * step for step in steps for node in self._nodes(step))

    def _estimate(self, step: float, nodes: Nodes | None = None) -> Estimates:
        """The value, slope and curvature at the resident, from one step."""
        nodes = nodes or self._nodes(step)
        if (step, nodes) not in self._estimates:
            batches, floors = zip(*(self._known[node * step] for node in nodes), strict=True)
            stencil = weights(nodes) / np.array([[1], [step], [step**2]])
            floor = abs(stencil) @ (np.array(floors) + self._noise)
            self._estimates[step, nodes] = Estimates((stencil @ batches).T, self._masses, floor)
        return self._estimates[step, nodes]

    def _compared(self, step: float, nodes: Nodes | None = None) -> tuple[Estimates, Estimates]:
        """The estimates at `step`, and their change from twice the step."""
        fine = self._estimate(step, nodes)
        coarse = self._estimate(2 * step, nodes)
        return fine, Estimates(fine.batches - coarse.batches, fine.masses, fine.floor + coarse.floor)

    def _with_error(self, step: float, nodes: Nodes | None = None) -> Estimates:
        fine, change = self._compared(step, nodes)
        return Estimates(fine.batches, fine.masses, fine.floor + 2 * abs(change.mean))

    def _agrees(self, step: float) -> bool:
        """Whether truncation at this step is negligible, or lost in rounding or in sampling error."""
        if step in self._agreed:
            return self._agreed[step]
        fine, change = self._compared(step)
        _, slope, curvature = abs(fine.mean)
        wanted = [_SLOPE_TOLERANCE * slope + _ROOT_TOLERANCE * curvature * step, _CURVATURE_TOLERANCE * curvature]
        sampling = np.maximum(SIGMAS * change.stderr, fine.stderr / 10)
        self._agreed[step] = bool((abs(change.mean[SLOPE:]) <= wanted + (change.floor + sampling)[SLOPE:]).all())
        return self._agreed[step]

    def _lengthened(self, step: float) -> float:
        """`step`; or, if rounding blurs the slope there, a longer one that agrees with its double and is surer."""
        fine = self._estimate(step)
        if fine.floor[SLOPE] <= max(_BLURRED * abs(fine.mean[SLOPE]), fine.stderr[SLOPE] / 10):
            return step
        if fine.floor[CURVATURE] <= _ROOT_TOLERANCE * abs(fine.mean[CURVATURE]):
            return step
        longer = [step * 2**i for i in range(1, math.floor(math.log2(self._longest / step)) + 1)]
        self._fetch(longer)
        for candidate in longer[:-1]:
            if not self._agrees(candidate):
                break
            if self._with_error(candidate).floor[SLOPE] > 1.5 * self._with_error(step).floor[SLOPE]:
                break
            step = candidate
        return step

    def _measure_noise(self, step: float, width: float) -> None:
        """Raise the noise to the scatter among very close mutants, as when the model subtracts large rates."""
        if not self._exact or np.diff(_WINDOW).min() * width * step < 4 * self._grain:
            return
        below, above = self._room
        offsets = ((1.5 + width * _WINDOW) * math.copysign(step, above - below)).tolist()
        self._evaluate(offsets)
        values = np.array([self._known[offset][0] @ self._masses for offset in offsets]) / self._masses.sum()
        if np.isnan(values).any():
            return
        basis = np.linalg.qr(np.vander(_WINDOW, 5))[0]
        scatter = float(np.linalg.norm(values - basis @ (basis.T @ values)))
        known = max(self._known[offsets[0]][1] + self._noise, _SLOPE_TOLERANCE / 100 * abs(values).max())
        if known < 4 * scatter < _MOST_NOISE:
            self._noise = 4 * scatter
            self._estimates = {}
            self._agreed = {}

    def _faded(self, steps: list[float]) -> bool:
        """Whether the disagreement only sank slowly into rounding, as at a kink.

        In units of the exponent, four halvings divide it by 16 at a kink, and by a million where all is smooth.
        """
        if len(steps) < 5:
            return False
        before, after = (self._compared(step)[1] for step in (steps[-5], steps[-1]))
        allowed = 1000 / np.array([1, 16, 16**2]) * (abs(after.mean) + after.margin)
        return bool((abs(before.mean) < allowed)[SLOPE:].all())

    def _smooth(self, step: float, shortened: bool) -> Derivatives:
        _, slope, curvature = abs(self._estimate(step).mean)
        if slope < curvature * step:  # At a root, rounding is alike on both sides, and the differences can hide it.
            self._measure_noise(step, _WIDE)
        if not shortened:
            step = self._lengthened(step)
        found = self._with_error(step)
        return Derivatives(
            _column(found, SLOPE), _column(found, CURVATURE), step, self._nodes(step), shortened, self._noise
        )

    def _steep(self, steps: list[float]) -> Derivatives:
        """A slope that never settles, as of a square root at 0: the last whose sign is steady, or the surest."""
        slopes = [_column(self._with_error(step), SLOPE) for step in steps]
        signs = np.array([np.sign(one.mean[0]) if abs(one.mean[0]) > one.margin[0] else 0 for one in slopes])
        steady = np.flatnonzero(abs(np.convolve(signs, np.ones(3), "valid")) == 3) + 2
        best = steady[-1] if len(steady) else np.nanargmin([one.margin[0] for one in slopes])
        step = steps[best]
        corner = None
        if min(self._room) > 1000 * steps[-1]:  # Otherwise it is only the end of the range that is steep.
            near = next(step for step in steps if step <= 1000 * steps[-1])
            self._evaluate([-near / 2, near / 2])
            below, above = (float(self._known[side][0].mean() / side) for side in (-near / 2, near / 2))
            corner = Corner("cusp", (below, above), (0.0, 0.0))
        return Derivatives(slopes[best], self._undefined(), step, self._nodes(step), bool(best), self._noise, corner)

    def _undefined(self) -> Estimates:
        return Estimates(np.full((len(self._masses), 1), math.nan), self._masses, np.full(1, math.nan))

    def _side(self, sign: int, steps: list[float]) -> tuple[float, Estimates] | None:
        """The exponent's limit on one side, which is 0 unless it jumps, and its slope; None if there is no room."""
        nodes = tuple(sign * node for node in _APART)
        steps = [step for step in steps if 4 * step <= self._room[sign > 0]]
        self._evaluate(node * step * factor for step in steps for factor in (1, 2) for node in nodes)
        found = [one for step in steps if not np.isnan((one := self._with_error(step, nodes)).mean).any()]
        if len(found) < 2:
            return None
        if all(abs(one.mean[VALUE]) > _CLEAR * one.floor[VALUE] + SIGMAS * one.stderr[VALUE] for one in found[-2:]):
            limit = _column(found[-1], VALUE)
            run = sign * self._first
            return float(limit.mean[0]), Estimates(limit.batches / run, limit.masses, limit.floor / self._first)
        slopes, margins = np.array([(one.mean[SLOPE], one.margin[SLOPE]) for one in found]).T
        margins = np.maximum(margins, np.concatenate([[np.inf], margins[:-1]]))  # One alone may be small by luck.
        # A long step can look precise and yet pass over a narrow feature, so no shorter one may contradict it.
        contradicted = np.triu(abs(slopes - slopes[:, None]) > _CLEAR * (margins + margins[:, None])).any(axis=1)
        return 0.0, _column(found[int(np.argmin(np.where(contradicted, np.inf, margins)))], SLOPE)

    def _corner(self, steps: list[float]) -> Derivatives | None:
        """The jump or kink at the resident, if its two sides show one.

        The gradient is then the slope above, if those mutants invade, plus the slope below, if those do.
        """
        sides = [self._side(sign, steps) for sign in (-1, 1)]
        slopes = [side[1] for side in sides if side]
        jumps = any(side and side[0] for side in sides)
        if not jumps:
            if len(slopes) < 2:
                return None
            change = Estimates(slopes[1].batches - slopes[0].batches, self._masses, slopes[0].floor + slopes[1].floor)
            if abs(change.mean[0]) <= _CLEAR * change.floor[0] + SIGMAS * change.stderr[0]:
                return None
        below, above = (_signed(side[1]) if side else math.nan for side in sides)
        lower, upper = (side[0] if side else math.nan for side in sides)
        corner = Corner("jump" if jumps else "kink", (below, above), (lower, upper))
        counts = corner.invaded if len(slopes) == 2 else (True,)
        batches = np.zeros((len(self._masses), 1))
        for slope, counted in zip(slopes, counts, strict=True):
            if counted:
                batches += slope.batches
        gradient = Estimates(batches, self._masses, np.sum([slope.floor for slope in slopes], axis=0))
        return Derivatives(
            gradient, self._undefined(), self._first, self._nodes(self._first), False, self._noise, corner
        )


def _column(found: Estimates, j: int) -> Estimates:
    return Estimates(found.batches[:, j : j + 1], found.masses, found.floor[j : j + 1])


def _signed(found: Estimates) -> float:
    return float(found.mean[0]) if abs(found.mean[0]) > found.margin[0] else 0.0
