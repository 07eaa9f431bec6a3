"""Singular points and their classes."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid, apart
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import is_game, trait_name
from adaptive.results.text.phrases import held_phrase, listed, measured, trait_text


@dataclass(frozen=True)
class SingularPoint(Stored):
    """A point where directional selection stops. Lists follow the order of `traits`.

    classification: css, branching, repeller, garden-of-eden, neutral, boundary or jump. At a jump, selection
        changes abruptly without passing through zero: the resident changes attractor, or fitness isn't smooth.
    errors: the error of each trait's value: its standard error, plus all that truncation and rounding may add.
    hessian: second derivatives of the exponent by the mutant's traits, with errors `hessian_stderr`; NaN at a
        jump or a kink.
    jacobian: derivatives of the gradient by the residents' traits; NaN for traits in `at_bounds`.
    attracts: whether evolution converges on it, at the `speeds` × the gradient.
    speeds: the mutational covariances that were given, in the traits' own units; or else the identity.
    strongly_attracts: whether it attracts for any such covariances. None if that can't be told.
    locally_invadable, globally_invadable: by nearby mutants, and by any in range. None if it can't be told,
        as when some mutants have no exponent.
    invader: the best mutant's traits and "exponent", if one invades.
    isolated: False if it stands for a continuum of singular points.
    interval: for a stretch of neutral points, its ends.
    densities: for a coalition, each type's mean density. Its traits are numbered by type, as x[1] and x[2].
    """

    traits: dict[str, float]
    classification: str
    attractor: str
    errors: dict[str, float]
    gradient: list[float]
    attracts: bool | None = None
    locally_invadable: bool | None = None
    globally_invadable: bool | None = None
    invader: dict[str, float] | None = None
    hessian: list[list[float]] = field(default_factory=list)
    hessian_stderr: list[list[float]] = field(default_factory=list)
    jacobian: list[list[float]] = field(default_factory=list)
    at_bounds: list[str] = field(default_factory=list)
    isolated: bool = True
    interval: tuple[float, float] | None = None
    reason: str = ""
    densities: list[float] = field(default_factory=list)
    speeds: list[list[float]] = field(default_factory=list)
    strongly_attracts: bool | None = None

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of `speeds` × the Jacobian, over the traits that are not held at a bound."""
        free = [i for i, name in enumerate(self.traits) if name not in self.at_bounds]
        matrix = np.array(self.jacobian)[np.ix_(free, free)] if self.jacobian else np.zeros((0, 0))
        if self.speeds and free:  # The inverse's block allows for traits that covary with one at a bound.
            matrix = np.linalg.inv(np.linalg.inv(self.speeds)[np.ix_(free, free)]) @ matrix
        return np.linalg.eigvals(matrix) + 0j if np.isfinite(matrix).all() else np.zeros(0, complex)

    def _json(self) -> dict[str, Any]:
        fields = {"class" if name == "classification" else name: value for name, value in vars(self).items()}
        if not self.densities:
            del fields["densities"]
        if not self.speeds:
            del fields["speeds"], fields["strongly_attracts"]
        return fields | {"eigenvalues": [[root.real, root.imag] for root in self.eigenvalues]}

    def _row(self) -> dict[str, Any]:
        errors = {f"{name} stderr": error for name, error in self.errors.items()}
        names = ("attracts", "locally_invadable", "globally_invadable", "strongly_attracts")
        flags = {name: getattr(self, name) for name in names}
        return {**self.traits, **errors, "class": self.classification, "attractor": self.attractor, **flags}


# Errors below these shares are left out of sentences: of the value, and for a value of 0, of the room around it.
_WORTH_SHOWING = 1e-6
_NEGLIGIBLE = 1e-8

_MEANINGS = {
    "css": "a continuously stable strategy: it attracts, and nearby mutants can't invade",
    "branching": "a branching point: it attracts, and selection there is disruptive",
    "repeller": "a repeller: evolution leads away from it, and mutants can invade",
    "garden-of-eden": "a Garden of Eden: nearby mutants can't invade, but evolution leads away from it",
    "neutral": "neutral: to second order, selection doesn't tell nearby mutants from the resident",
    "boundary": "a boundary, against which selection pushes",
}
_STRENGTHS = {
    True: "It is strongly convergence stable: it attracts whatever the mutational covariances.",
    False: "It is not strongly convergence stable: with other mutational covariances it repels.",
    None: "Whether it attracts with all other mutational covariances is undecided.",
}
CLASS_NAMES = {
    "css": "a continuously stable strategy",
    "branching": "a branching point",
    "repeller": "a repeller",
    "garden-of-eden": "a Garden of Eden",
    "neutral": "a neutral singular point",
    "boundary": "a stop against a boundary",
}
_MOST_QUOTED = 3
"""The answer has a sentence for at most this many points."""


@dataclass(frozen=True, eq=False)
class Field(Stored):
    """The gradient over the plane of two traits, with any others `held`, on the attractor from the scenario's start.

    gradient: by the trait, the first's value and the second's; NaN where there is none. Within `margin` of 0 it
        has no sign.
    """

    axes: dict[str, Array]
    held: dict[str, float]
    gradient: Array
    margin: Array


@dataclass(frozen=True, eq=False, repr=False)
class Singular(Result):
    """The singular points. It can be indexed and looped over.

    ranges: trait -> (low, high).
    scan: with one trait, rows of its value, an attractor's number, the gradient there and its standard error.
    plane: with several, the gradient over the first two.
    profile: with several residents, rows of the first trait, and a mutant's exponent there and its error.
    """

    points: list[SingularPoint]
    ranges: dict[str, tuple[float, float]]
    scan: Array
    plane: Field | None = None
    profile: Array | None = None

    def __getitem__(self, index: int) -> SingularPoint:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    def _answer(self) -> list[str]:
        return self._sentences()[: 1 + _MOST_QUOTED]

    def _coalition(self) -> list[str]:
        near = " and ".join(self.inputs["residents"].values())
        head = f"In {self.inputs['scenario']}{held_phrase(self.inputs)}, near the residents {near},"
        if not self.points:
            return [f"{head} no singular coalition was found."]
        (point,) = self.points
        if not point.densities:
            return [f"{head} which don't coexist, a singular point of one type was found.", self._sentence(point)]
        densities = listed([f"{density:.6g}" for density in point.densities])
        count = len(point.densities)
        word = "frequencies" if is_game(self.inputs) else "densities"
        return [
            f"{head} a singular coalition of {count} types was found, at {word} {densities}.",
            self._sentence(point),
        ]

    def _sentences(self) -> list[str]:
        if self.profile is not None:
            return self._coalition()
        where = listed(
            [f"{trait_name(self.inputs, name)} from {low:g} to {high:g}" for name, (low, high) in self.ranges.items()]
        )
        smooth = [point for point in self.points if point.classification != "jump"]
        jumps = [point for point in self.points if point.classification == "jump"]
        count = (
            f"{len(smooth)} singular points were" if len(smooth) > 1 else f"{len(smooth) or 'no'} singular point was"
        )
        named = re.fullmatch(r"([\w.:-]+)\(.*\)", self.inputs["residents"][self.inputs["species"]])
        family = f", in the family of rules {named[1]}" if named and len(self.ranges) == 1 else ""
        return [
            f"In {self.inputs['scenario']}{held_phrase(self.inputs)}, {count} found for {where}{family}.",
            *map(self._sentence, smooth),
            *([self._jumps(jumps)] if jumps else []),
        ]

    def _where(self, point: SingularPoint) -> str:
        if point.interval:
            name = trait_name(self.inputs, next(iter(point.traits)))
            return f"{name} from {point.interval[0]:.6g} to {point.interval[1]:.6g}"
        return ", ".join(
            f"{trait_name(self.inputs, trait_of(name))}{name.removeprefix(trait_of(name))} = "
            + with_error(value, point.errors[name], self.ranges[trait_of(name)])
            for name, value in point.traits.items()
        )

    def _sentence(self, point: SingularPoint) -> str:
        meaning = _MEANINGS[point.classification]
        if point.classification == "neutral" and point.attracts:
            meaning = meaning.replace(":", ": it attracts, and", 1)
        return f"{self._where(point)} ({point.attractor}) is {meaning}.{_remarks(point)}"

    def _jumps(self, jumps: list[SingularPoint]) -> str:
        head = "Selection changes abruptly, without passing through zero,"
        if len(jumps) == 1:
            (point,) = jumps
            rests = " Evolution can come to rest there." if point.attracts else ""
            return f"{head} at {self._where(point)} (class `jump`).{rests}{_remarks(point)}"
        where = ""
        if len(self.ranges) == 1:
            (name,) = self.ranges
            values = [point.traits[name] for point in jumps]
            where = f" with {trait_name(self.inputs, name)} from {min(values):.4g} to {max(values):.4g}"
        traps = sum(bool(point.attracts) for point in jumps)
        return (
            f"{head} at {len(jumps)} places{where} (class `jump` in the table of points), where the resident changes "
            f"attractor or fitness isn't smooth. Evolution can come to rest at {traps or 'none'} of them."
        )

    def _grid(self) -> Grid:
        if self.plane:
            both = tuple(self.plane.axes)
            parts = zip(self.plane.axes, self.plane.gradient, strict=True)
            return Grid(dict(self.plane.axes), {f"gradient_{name}": (both, values) for name, values in parts})
        if self.profile is not None:
            values, exponent, stderr = self.profile.T
            return Grid({"mutant": values}, {"exponent": (("mutant",), exponent), "stderr": (("mutant",), stderr)})
        if not len(self.scan):
            return super()._grid()
        values, rows = np.unique(self.scan[:, 0], return_inverse=True)
        numbers = self.scan[:, 1].astype(int)
        table = np.full((2, len(values), numbers.max() + 1), np.nan)
        table[:, rows, numbers] = self.scan[:, 2:].T
        both = (apart(next(iter(self.ranges)), ("attractor", "gradient", "stderr"), "trait"), "attractor")
        axes: dict[str, Any] = {both[0]: values, "attractor": np.arange(table.shape[2])}
        return Grid(axes, {"gradient": (both, table[0]), "stderr": (both, table[1])})

    def _json(self) -> dict[str, Any]:
        return {"points": [point._json() for point in self.points]}

    def _sheets(self) -> dict[str, Sheet]:
        sheets = {"singular": Sheet.of(point._row() for point in self.points)}
        if len(self.scan):
            names = (*self.ranges, "attractor", "gradient", "stderr")
            sheets["gradient"] = Sheet(dict(zip(names, self.scan.T, strict=True)))
        if self.plane:
            places = np.meshgrid(*self.plane.axes.values(), indexing="ij")
            names = (*self.plane.axes, *(f"gradient of {name}" for name in self.plane.axes))
            parts = (part.ravel() for part in (*places, *self.plane.gradient))
            sheets["gradient"] = Sheet(dict(zip(names, parts, strict=True)))
        if self.profile is not None:
            names = (next(iter(self.ranges)), "exponent", "stderr")
            sheets["landscape"] = Sheet(dict(zip(names, self.profile.T, strict=True)))
        return sheets

    def _shown(self) -> list[Sheet]:
        return []


def trait_of(label: str) -> str:
    """A trait's label without the number of its type."""
    return label.partition("[")[0]


def with_error(value: float, error: float, ends: tuple[float, float]) -> str:
    """A value with enough digits to tell it from an end of its range, and with its error if that shows in them."""
    gap = min(abs(value - end) for end in ends)
    if not error > 0 or (not gap and error < _NEGLIGIBLE * (ends[1] - ends[0])):
        return f"{value:.7g}"
    if abs(value) <= error <= _NEGLIGIBLE * gap:
        return "0"
    if error > _WORTH_SHOWING * min(abs(value), gap):
        return measured(value, error, 16)
    return trait_text(value, ends, 7)


def _remarks(point: SingularPoint) -> str:
    extra = f" {point.reason}" if point.reason else ""
    if point.attracts and point.speeds and len(point.traits) - len(point.at_bounds) > 1:
        extra += f" {_STRENGTHS[point.strongly_attracts]}"
    if point.invader and not point.locally_invadable:
        traits = ", ".join(f"{name} = {value:.5g}" for name, value in point.invader.items() if name != "exponent")
        extra += f" The distant mutant {traits} can invade."
    elif point.globally_invadable is False:
        extra += " No mutant in the range invades."
    return extra
