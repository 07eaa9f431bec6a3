"""Pairwise invasibility plots."""

import dataclasses
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self, Unpack

import numpy as np

from adaptive.core.arrays import Array, runs
from adaptive.core.errors import InputError, ModelError
from adaptive.core.limits import counted, require_memory
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics.landmarks import landmarks, shown_state
from adaptive.dynamics.search import find_attractors
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import World
from adaptive.invasion import contours
from adaptive.invasion.estimates import FAILS, INVADES, UNDECIDED, UNDEFINED, VERDICTS, disagree
from adaptive.invasion.exponents import exponents
from adaptive.invasion.traits import Range, Trait, choose_traits, held_fixed, held_phrase
from adaptive.runtime.packing import Pack

GRID = 101


@dataclass(frozen=True, eq=False, repr=False)
class Pip(Result):
    """Every mutant against every resident. The square arrays have a row for each resident.

    exponent, stderr: on the resident's first attractor; NaN where there is none.
    verdict: there, 1 invades, -1 fails, 0 neutral, 2 undecided, 3 undefined.
    lowest, highest: the extremes of the exponent over all the resident's attractors.
    depends: whether the verdict differs between the resident's attractors.
    status: by resident: ok, extinct, unbounded, unresolved or error. `reasons` explains all but ok.
    attractors: by resident, the names of its attractors.
    bifurcation: rows of resident, attractor number and a value of the state called `state`.
    contours: points (resident, mutant) along the zero lines other than the diagonal, NaN between lines.
    smooth: for each two neighbouring residents, whether the first attractor changes smoothly between them.
    singular: the singular points to mark, as (value, class).
    """

    trait: str
    residents: Array
    mutants: Array
    exponent: Array
    stderr: Array
    verdict: Array
    lowest: Array
    highest: Array
    depends: Array
    status: list[str]
    reasons: list[str]
    attractors: list[list[str]]
    state: str
    bifurcation: Array
    contours: Array
    smooth: Array
    singular: list[tuple[float, str]] = field(default_factory=list)

    def marked(self, singular: Any) -> Self:
        """A copy whose figures mark the points of a `singular` result for the same trait."""
        if any(list(point.traits) != [self.trait] for point in singular.points):
            raise InputError(f"Only singular points in {self.trait} alone can be marked on this PIP.")
        marks = [(point.traits[self.trait], point.classification) for point in singular if not point.interval]
        return dataclasses.replace(self, singular=marks)

    def _sentences(self) -> list[str]:
        size, counts = len(self.residents), Counter(self.status)
        shares = ", ".join(
            f"{VERDICTS[code]} {share:.1%}"
            for code in (INVADES, FAILS, 0, UNDECIDED)
            if (share := np.count_nonzero(self.verdict == code) / self.verdict.size)
        )
        lines = [
            f"PIP of {self.inputs['scenario']} over {self.trait} from {self.residents[0]:g} to "
            f"{self.residents[-1]:g}{held_phrase(self.inputs)}, {size} × {size} cells: "
            f"{shares or 'no resident persists'}."
        ]
        if several := sum(len(names) > 1 for names in self.attractors):
            lines.append(
                f"There is more than one attractor for {several} of the residents; in {self.depends.mean():.1%} of the "
                "cells the verdict depends on which."
            )
        for status, count in counts.items():
            if status != "ok":
                first = self.status.index(status)
                lines.append(
                    f"{status.capitalize()}: {count} of the residents, with {self.trait} {self._stretches(status)}. "
                    f"At {self.residents[first]:.6g}: {self.reasons[first]}"
                )
        if classes := Counter(kind for _, kind in self.singular):
            marks = (f"{value:.6g} ({kind})" for value, kind in self.singular if kind != "jump")
            jumps = [f"{classes['jump']} jump{'s' * (classes['jump'] > 1)} between attractors"] * ("jump" in classes)
            lines.append(f"Marked on it: {', '.join([*marks, *jumps])}.")
        return lines

    def _stretches(self, status: str) -> str:
        edges = runs(np.array(self.status) == status)
        ends = [(self.residents[first], self.residents[last - 1]) for first, last in edges]
        spans = [f"at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}" for low, high in ends]
        return " and ".join(spans) if len(spans) < 4 else f"in {len(spans)} stretches"

    def _json(self) -> dict[str, Any]:
        names = ("trait", "residents", "mutants", "exponent", "stderr", "status", "reasons", "attractors")
        words = _words()[self.verdict + 1]
        return {name: getattr(self, name) for name in names} | {
            "verdict": words,
            "depends": self.depends,
            "contours": self.contours,
            "singular": [{"value": value, "class": kind} for value, kind in self.singular],
        }

    def _sheets(self) -> dict[str, Sheet]:
        size = len(self.mutants)
        cells = {
            "resident": np.repeat(self.residents, size),
            "mutant": np.tile(self.mutants, len(self.residents)),
            "exponent": self.exponent.ravel(),
            "stderr": self.stderr.ravel(),
            "verdict": _words()[self.verdict.ravel() + 1],
            "depends_on_attractor": self.depends.ravel(),
        }
        if any(len(names) > 1 for names in self.attractors):
            cells |= {"lowest": self.lowest.ravel(), "highest": self.highest.ravel()}
        residents = {"resident": self.residents, "status": self.status}
        residents |= {"attractors": ["; ".join(names) for names in self.attractors], "reason": self.reasons}
        points = dict(zip(("resident", "attractor", self.state), self.bifurcation.T, strict=True))
        return {"pip": Sheet(cells), "residents": Sheet(residents), "bifurcation": Sheet(points)}

    def _shown(self) -> list[Sheet]:
        return []


def _words() -> Array:
    return np.array([VERDICTS[code] for code in range(FAILS, UNDEFINED + 1)], object)


def _row(study: Study, trait: str, mutants: Pack, index: int) -> dict[str, Any]:
    resident = mutants.things[index]
    found = find_attractors(World.of(study, [resident]))
    first, alive = exponents(found[0], mutants), [one for one in found if one.inhabited]
    row: dict[str, Any] = {
        "exponent": first.exponent,
        "stderr": first.stderr,
        "verdict": first.verdict,
        "status": found[0].status,
        "reason": found[0].obstacle or next(iter(first.reasons.values()), ""),
        "attractors": [one.name for one in alive],
        "box": found[0].box.ravel() if found[0].alive else np.full(2 * len(found[0].end.z), math.nan),
    }
    if alive and alive != found[:1]:
        results = [first if one is found[0] else exponents(one, mutants) for one in alive]
        values, codes = np.array([r.exponent for r in results]), np.array([r.verdict for r in results])
        row |= {"lowest": np.fmin.reduce(values), "highest": np.fmax.reduce(values)}
        row["depends"] = disagree(codes)
    row["landmarks"] = {str(i): landmarks(one, shown_state(study)) for i, one in enumerate(found) if one.inhabited}
    return row


def prepare(study: Study, mutants: Pack) -> None:
    """Compile, and meet any error that every cell would, before the work is shared out."""
    World.of(study, mutants.things[:1]).rare(study.species, mutants)


def compute_pip(study: Study, trait: Trait, grid: int, refine: int = 0) -> Pip:
    grid, refine = counted("grid", grid, 2), counted("refine", refine, 0)
    require_memory(90.0 * grid**2, f"A {grid} × {grid} PIP", "Lower `grid`.")
    values = np.linspace(trait.low, trait.high, grid)
    mutants = Pack([study.resident.with_traits(**{trait.name: value}) for value in values], True)
    prepare(study, mutants)
    squares = {name: np.empty((grid, grid)) for name in ("exponent", "stderr", "lowest", "highest")}
    squares |= {"verdict": np.empty((grid, grid), np.int8), "depends": np.empty((grid, grid), bool)}
    rows: list[dict[str, Any]] = [{}] * grid
    for i, row in study.map(_row, (trait.name, mutants), range(grid), "PIP"):
        rows[i] = {"lowest": row["exponent"], "highest": row["exponent"], "depends": False} | row
        for name, square in squares.items():
            square[i] = rows[i].pop(name)
    reasons = [row["reason"] for row in rows]
    if (squares["verdict"] == UNDEFINED).all() and any(row["status"] in ("error", "ok") for row in rows):
        raise ModelError(next(row["reason"] for row in rows if row["status"] in ("error", "ok")))
    field = contours.quotient(values, values, squares["exponent"], squares["verdict"])
    strips = contours.smooth_strips(np.array([row["box"] for row in rows]))
    if refine:
        shared = (trait.name, values, 2**refine)
        parts = study.each(contours.refine_strip, shared, contours.crossed_cells(field, strips), "Contours")
        lines = np.concatenate([np.empty((0, 2)), *parts])
    else:
        lines = contours.zero_lines(values, values, field, strips)
    marks = [(values[i], int(n), points) for i, row in enumerate(rows) for n, points in row["landmarks"].items()]
    sizes = [len(points) for *_, points in marks]
    heads = np.repeat(np.array([mark[:2] for mark in marks]).reshape(-1, 2), sizes, axis=0)
    faulty = next((row["reason"] for row in rows if row["status"] == "ok" and row["reason"]), None)
    return Pip(
        trait=trait.label,
        residents=values,
        mutants=values,
        **squares,  # type: ignore[arg-type]
        status=[row["status"] for row in rows],
        reasons=reasons,
        attractors=[row["attractors"] for row in rows],
        state=shown_state(study),
        bifurcation=np.column_stack([heads, np.concatenate([[], *(points for *_, points in marks)])]),
        contours=lines,
        smooth=strips,
        inputs=study.inputs(
            analysis="pip",
            trait=trait.name,
            range=[trait.low, trait.high],
            held=held_fixed(study, [trait]),
            grid=grid,
            refine=refine,
        ),
        notes=[f"Some mutants have no exponent. {faulty}"] if faulty else [],
    )


def pip(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | None = None,
    grid: int = GRID,
    refine: int = 0,
    **options: Unpack[Options],
) -> Pip:
    """A pairwise invasibility plot over one trait of the resident's strategy, `grid` values a side.

    Each resident's attractors are found once, and all mutants then grow along them together; residents are
    shared among the workers. `refine` halves the cells that a zero line crosses that many times, to draw it
    more finely. The cost is about `grid`² × `steps` evaluations of growth on irregular attractors, and
    `grid`² × the period on the others.
    """
    study = Study(scenario, options)
    if trait is not None and not isinstance(trait, str):
        raise InputError(f"A PIP is over one trait, given by its name, not {trait!r}.")
    return compute_pip(study, choose_traits(study, trait, range, options, 1)[0], grid, refine)
