"""The result of `singular`: the singular points, and their classes."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid, distinct_name
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import is_game, trait_name
from adaptive.results.text.phrases import held_phrase, join_with_and, trait_with_error

CLASS_NAMES = {
    "css": "a continuously stable strategy",
    "branching": "a branching point",
    "repeller": "a repeller",
    "garden-of-eden": "a Garden of Eden",
    "neutral": "a neutral singular point",
    "boundary": "a stop against a boundary",
    "undecided": "a singular point of undecided class",
}
"""What a sentence calls a point of each class. Jumps are reported separately."""
_CLASS_EXPLANATIONS = {
    "css": "a continuously stable strategy: it attracts, and nearby mutants can't invade",
    "branching": "a branching point: it attracts, and selection there is disruptive",
    "repeller": "a repeller: evolution leads away from it, and mutants can invade",
    "garden-of-eden": "a Garden of Eden: nearby mutants can't invade, but evolution leads away from it",
    "neutral": "neutral: to second order, selection doesn't tell nearby mutants from the resident",
    "boundary": "a boundary, against which selection pushes",
    "undecided": "undecided: a second method disagrees on the exponents of nearby mutants",
}
_STRONG_CONVERGENCE_SENTENCES = {
    True: "It is strongly convergence stable: it attracts whatever the mutational covariances.",
    False: "It is not strongly convergence stable: with other mutational covariances it repels.",
    None: "Whether it attracts with all other mutational covariances is undecided.",
}
_MAX_QUOTED_POINTS = 3
"""The answer has a sentence for at most this many points."""


@dataclass(frozen=True)
class SingularPoint(Stored):
    """A point where directional selection stops. Lists follow the order of `traits`.

    traits: trait -> its value at the point.
    classification: css, branching, repeller, garden-of-eden, neutral, boundary or jump; or undecided, if `verify`
        disagrees. At a jump, selection changes abruptly without passing through zero: the resident changes attractor,
        or fitness isn't smooth.
    attractor: the name of the resident's attractor.
    errors: the error of each trait's value: its standard error, plus all that truncation and rounding may add.
    gradient: the selection gradient that remains at the point.
    hessian: second derivatives of the exponent by the mutant's traits, with errors `hessian_stderr`; NaN at a
        jump or a kink.
    jacobian: derivatives of the gradient by the residents' traits; NaN for traits in `at_bounds`.
    at_bounds: the traits that are held at a bound.
    attracts: whether evolution converges on the point, if the traits change at `speeds` × the gradient.
    speeds: the mutational covariances that were given, in the traits' own units; or else the identity.
    strongly_attracts: whether the point attracts for any such covariances. None if that can't be told.
    locally_invadable, globally_invadable: whether nearby mutants can invade, and whether any in range can. None if
        that can't be told, as when some mutants have no exponent.
    invader: the best mutant's traits and "exponent", if one invades.
    isolated: False if the point stands for a continuum of singular points.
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
        free_block = np.ix_(free, free)
        matrix = np.array(self.jacobian)[free_block] if self.jacobian else np.zeros((0, 0))
        if self.speeds and free:
            # These are the covariances of the free traits, conditional on no change in the traits at a bound.
            free_speeds = np.linalg.inv(np.linalg.inv(self.speeds)[free_block])
            matrix = free_speeds @ matrix
        if not np.isfinite(matrix).all():
            return np.zeros(0, complex)
        return np.linalg.eigvals(matrix) + 0j

    def _json(self) -> dict[str, Any]:
        """Return the fields and the eigenvalues, without `densities` or `speeds` if they are empty."""
        fields = {"class" if name == "classification" else name: value for name, value in vars(self).items()}
        if not self.densities:
            del fields["densities"]
        if not self.speeds:
            del fields["speeds"], fields["strongly_attracts"]
        return fields | {"eigenvalues": [[root.real, root.imag] for root in self.eigenvalues]}

    def _row(self) -> dict[str, Any]:
        """Return this point's row in a table of singular points."""
        errors = {f"{name} stderr": error for name, error in self.errors.items()}
        names = ("attracts", "locally_invadable", "globally_invadable", "strongly_attracts")
        flags = {name: getattr(self, name) for name in names}
        return {**self.traits, **errors, "class": self.classification, "attractor": self.attractor, **flags}

    def _details(self) -> list[str]:
        """Return the sentences that follow the point's class.

        They give its `reason`, whether it is strongly convergence stable, and whether distant mutants can invade.
        """
        sentences = []
        if self.reason:
            sentences.append(self.reason)
        free_traits = len(self.traits) - len(self.at_bounds)
        if self.attracts and self.speeds and free_traits > 1:
            sentences.append(_STRONG_CONVERGENCE_SENTENCES[self.strongly_attracts])
        if self.invader and not self.locally_invadable:
            traits = ", ".join(f"{name} = {value:.5g}" for name, value in self.invader.items() if name != "exponent")
            sentences.append(f"The distant mutant {traits} can invade.")
        elif self.globally_invadable is False:
            sentences.append("No mutant in the range invades.")
        return sentences


@dataclass(frozen=True, eq=False)
class Field(Stored):
    """The selection gradient over the plane of two traits, on the attractor that the scenario's initial state reaches.

    axes: each of the two traits -> its values on the grid.
    held: any other trait -> the value at which it is held.
    gradient: an array with the shape (2 traits, values of the first, values of the second); NaN where there is none.
    margin: an array shaped like `gradient`. A gradient that is within its margin of 0 has no known sign.
    """

    axes: dict[str, Array]
    held: dict[str, float]
    gradient: Array
    margin: Array


@dataclass(frozen=True, eq=False, repr=False)
class Singular(Result):
    """The singular points that were found in a range of traits. It can be indexed and looped over.

    ranges: trait -> (low, high).
    scan: with one trait, the selection gradient along its range. Each row has a trait value, an attractor's number, the
        gradient there and its standard error.
    plane: with several traits, the gradient over the first two.
    profile: with several residents, the fitness landscape. Each row has a mutant's value of the first trait, its
        exponent and the standard error.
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
        return self._sentences()[: 1 + _MAX_QUOTED_POINTS]

    def _sentences(self) -> list[str]:
        """Return how many points were found, a paragraph on each, and a single paragraph on all the jumps."""
        if self.profile is not None:
            return self._coalition_sentences()
        smooth = [point for point in self.points if point.classification != "jump"]
        lines = [self._count_sentence(len(smooth)), *map(self._point_sentences, smooth)]
        jumps = [point for point in self.points if point.classification == "jump"]
        if jumps:
            lines.append(self._jump_sentences(jumps))
        return lines

    def _count_sentence(self, count: int) -> str:
        """Return the opening sentence, which says that `count` points were found and where they were sought."""
        subject = f"{count} singular points were" if count > 1 else f"{count or 'no'} singular point was"
        ranges = join_with_and(
            [f"{trait_name(self.inputs, name)} from {low:g} to {high:g}" for name, (low, high) in self.ranges.items()]
        )
        resident = self.inputs["residents"][self.inputs["species"]]
        rule_call = re.fullmatch(r"([\w.:-]+)\(.*\)", resident)  # A rule's label is like "threshold(level=2)".
        family = f", in the family of rules {rule_call[1]}" if rule_call and len(self.ranges) == 1 else ""
        return f"In {self.inputs['scenario']}{held_phrase(self.inputs)}, {subject} found for {ranges}{family}."

    def _coalition_sentences(self) -> list[str]:
        """Return the summary of a search that began from several residents, and so finds at most one point."""
        residents = " and ".join(self.inputs["residents"].values())
        setting = f"In {self.inputs['scenario']}{held_phrase(self.inputs)}, near the residents {residents}"
        if not self.points:
            return [f"{setting}, no singular coalition was found."]
        (point,) = self.points
        if point.densities:
            noun = "frequencies" if is_game(self.inputs) else "densities"
            densities = join_with_and([f"{density:.6g}" for density in point.densities])
            finding = f"a singular coalition of {len(point.densities)} types was found, at {noun} {densities}"
        else:
            finding = "which don't coexist, a singular point of one type was found"
        return [f"{setting}, {finding}.", self._point_sentences(point)]

    def _location(self, point: SingularPoint) -> str:
        """Return a point's traits as text, such as "x = 0.5 ± 0.02", or "x from 0 to 1" for a neutral stretch."""
        if point.interval:
            name = trait_name(self.inputs, next(iter(point.traits)))
            return f"{name} from {point.interval[0]:.6g} to {point.interval[1]:.6g}"
        phrases = []
        for label, value in point.traits.items():
            trait = trait_of(label)
            type_number = label.removeprefix(trait)
            text = trait_with_error(value, point.errors[label], self.ranges[trait])
            phrases.append(f"{trait_name(self.inputs, trait)}{type_number} = {text}")
        return ", ".join(phrases)

    def _point_sentences(self, point: SingularPoint) -> str:
        """Return a paragraph on one point that is not a jump: where it is, its class, and what that means."""
        explanation = _CLASS_EXPLANATIONS[point.classification]
        if point.classification == "neutral" and point.attracts:
            explanation = explanation.replace(":", ": it attracts, and", 1)
        return " ".join([f"{self._location(point)} ({point.attractor}) is {explanation}.", *point._details()])

    def _jump_sentences(self, jumps: list[SingularPoint]) -> str:
        """Return one paragraph on all the points of class jump."""
        opening = "Selection changes abruptly, without passing through zero,"
        if len(jumps) == 1:
            (point,) = jumps
            text = f"{opening} at {self._location(point)} (class `jump`)."
            if point.attracts:
                text += " Evolution can come to rest there."
            return " ".join([text, *point._details()])
        where = ""
        if len(self.ranges) == 1:
            (name,) = self.ranges
            values = [point.traits[name] for point in jumps]
            where = f" with {trait_name(self.inputs, name)} from {min(values):.4g} to {max(values):.4g}"
        attracting = sum(bool(point.attracts) for point in jumps)
        return (
            f"{opening} at {len(jumps)} places{where} (class `jump` in the table of points), where the resident "
            f"changes attractor or fitness isn't smooth. Evolution can come to rest at {attracting or 'none'} of them."
        )

    def _json(self) -> dict[str, Any]:
        return {"points": [point._json() for point in self.points]}

    def _sheets(self) -> dict[str, Sheet]:
        """Return the table of points, and tables of whichever of `scan`, `plane` and `profile` the result has."""
        sheets = {"singular": Sheet.of(point._row() for point in self.points)}
        if len(self.scan):
            sheets["gradient"] = Sheet.from_array((*self.ranges, "attractor", "gradient", "stderr"), self.scan)
        if self.plane:
            sheets["gradient"] = _plane_sheet(self.plane)
        if self.profile is not None:
            first_trait = next(iter(self.ranges))
            sheets["landscape"] = Sheet.from_array((first_trait, "exponent", "stderr"), self.profile)
        return sheets

    def _shown(self) -> list[Sheet]:
        return []

    def _grid(self) -> Grid:
        """Return the `plane` if there is one, or else the `profile`, or else the `scan`."""
        if self.plane:
            traits = tuple(self.plane.axes)
            components = zip(traits, self.plane.gradient, strict=True)
            return Grid(dict(self.plane.axes), {f"gradient_{name}": (traits, values) for name, values in components})
        if self.profile is not None:
            mutants, exponent, stderr = self.profile.T
            return Grid({"mutant": mutants}, {"exponent": (("mutant",), exponent), "stderr": (("mutant",), stderr)})
        if len(self.scan):
            return self._scan_grid()
        return super()._grid()

    def _scan_grid(self) -> Grid:
        """Return the `scan` as arrays of shape (trait values, attractors), with NaN where an attractor is absent."""
        trait_values, attractor_numbers, gradients, stderrs = self.scan.T
        distinct_values, rows = np.unique(trait_values, return_inverse=True)
        columns = attractor_numbers.astype(int)
        attractor_count = columns.max() + 1
        trait_axis = distinct_name(next(iter(self.ranges)), ("attractor", "gradient", "stderr"), "trait")
        variables: dict[str, Any] = {}
        for name, values in (("gradient", gradients), ("stderr", stderrs)):
            table = np.full((len(distinct_values), attractor_count), np.nan)
            table[rows, columns] = values
            variables[name] = ((trait_axis, "attractor"), table)
        return Grid({trait_axis: distinct_values, "attractor": np.arange(attractor_count)}, variables)


def trait_of(label: str) -> str:
    """Return a trait's label without the number of its type in a coalition: "x" for "x[2]"."""
    return label.partition("[")[0]


def _plane_sheet(plane: Field) -> Sheet:
    """Return a table of the two traits and the two components of the gradient, with a row for each grid point."""
    trait_grids = np.meshgrid(*plane.axes.values(), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(plane.axes, trait_grids, strict=True)}
    for name, component in zip(plane.axes, plane.gradient, strict=True):
        columns[f"gradient of {name}"] = component.ravel()
    return Sheet(columns)
