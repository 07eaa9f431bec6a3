"""The cells of a pairwise invasibility plot."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.errors import ModelError
from adaptive.core.limits import counted, require_memory
from adaptive.ecology.attractors.describe import MOST, diagram_values, shown_state
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order, map_unordered
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.estimates import disagree, failure_among, lost_start, lost_start_notes
from adaptive.invasion.pip import contours
from adaptive.invasion.pip.scalar_maps import Plain, bulk_size, in_bulk
from adaptive.invasion.traits import Trait, held_fixed
from adaptive.results.pip import Pip, quotient
from adaptive.results.scales import from_scale, to_scale
from adaptive.results.verdicts import UNDEFINED

GRID = 101


def _row(study: Study, trait: str, mutants: Pack, index: int) -> dict[str, Any]:
    resident = mutants.things[index]
    found = find_attractors(Community.of(study, [resident]))
    first = exponents(found[0], mutants)
    alive = [one for one in found if one.inhabited]
    row: dict[str, Any] = {
        "exponent": first.exponent,
        "stderr": first.stderr,
        "verdict": first.verdict,
        "status": found[0].status,
        "reason": found[0].obstacle or failure_among(first.exponent, first.reasons),
        "lost": lost_start(found),
        "attractors": [one.name for one in alive],
        "box": found[0].outline.ravel() if found[0].alive else np.full(2 * len(found[0].end.z), math.nan),
    }
    if alive and alive != found[:1]:
        results = [first if one is found[0] else exponents(one, mutants) for one in alive]
        values = np.array([r.exponent for r in results])
        codes = np.array([r.verdict for r in results])
        row |= {"lowest": values.min(axis=0), "highest": values.max(axis=0)}
        row["failure"] = next(filter(None, (failure_among(r.exponent, r.reasons) for r in results)), "")
        row["depends"] = disagree(codes)
    row["diagram"] = {str(i): diagram_values(one, shown_state(study)) for i, one in enumerate(found) if one.inhabited}
    return row


def _plain_rows(study: Study, mutants: Pack, columns: list[int]) -> list[list[Any]]:
    """The position and the row of each of these residents that is plain."""
    found = in_bulk(Community.of(study, mutants.things[:1]), mutants, np.array(columns))
    return [[column, _plain_row(plain)] for column, plain in found.items()]


def _plain_row(plain: Plain) -> dict[str, Any]:
    return {
        "exponent": plain.exponents.exponent,
        "stderr": plain.exponents.stderr,
        "verdict": plain.exponents.verdict,
        "status": "ok",
        "reason": "",
        "lost": "",
        "attractors": [plain.name],
        "box": np.log(plain.extremes),
        "diagram": {"0": plain.densities[-MOST:].copy()},
    }


def _rows(study: Study, trait: str, mutants: Pack) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each resident's position and row, as they finish."""
    left = list(range(len(mutants.things)))
    if size := bulk_size(Community.of(study, mutants.things[:1]), mutants):
        count = math.ceil(len(left) / size)
        done = set()
        for _, rows in map_unordered(study, _plain_rows, (mutants,), [left[i::count] for i in range(count)], "PIP"):
            for index, row in rows:
                done.add(index)
                yield index, row
        left = [index for index in left if index not in done]
    for i, row in map_unordered(study, _row, (trait, mutants), left, "PIP", len(left) / len(mutants.things)):
        yield left[i], row


def prepare(study: Study, mutants: Pack) -> None:
    """Compile, and meet any error that every cell would, before the work is shared out."""
    Community.of(study, mutants.things[:1]).rare(study.species, mutants)


def compute_pip(study: Study, trait: Trait, grid: int, refine: int = 0, partial: bool = False) -> Pip:
    """If it is `partial`, one of several, it is kept even if the user's code fails in every cell."""
    grid = counted("grid", grid, 2)
    refine = counted("refine", refine, 0)
    require_memory(90.0 * grid**2, f"A {grid} × {grid} PIP", "Lower `grid`.")
    values = trait.values(grid)
    mutants = Pack([study.resident.with_traits(**{trait.name: value}) for value in values])
    prepare(study, mutants)
    squares = {name: np.empty((grid, grid)) for name in ("exponent", "stderr", "lowest", "highest")}
    squares |= {"verdict": np.empty((grid, grid), np.int8), "depends": np.zeros((grid, grid), bool)}
    several = np.zeros(grid, bool)
    rows: list[dict[str, Any]] = [{}] * grid
    for i, row in _rows(study, trait.name, mutants):
        for name, square in squares.items():
            if name in row:
                square[i] = row[name]
        rows[i] = {name: value for name, value in row.items() if name not in squares}
        several[i] = "depends" in row
    for name in ("lowest", "highest"):
        np.copyto(squares[name], squares["exponent"], where=~several[:, None])
    reasons = [row["reason"] for row in rows]
    places = to_scale(values, trait.log)
    field = quotient(places, places, squares["exponent"], squares["verdict"])
    strips = contours.smooth_strips(np.array([row["box"] for row in rows]))
    if refine:
        shared = (trait, places, 2**refine)
        parts = map_in_order(study, contours.refine_strip, shared, contours.crossed_cells(field, strips), "Contours")
        lines = np.concatenate([np.empty((0, 2)), *parts])
    else:
        lines = contours.zero_lines(places, places, field, strips)
    marks = [(values[i], int(n), points) for i, row in enumerate(rows) for n, points in row["diagram"].items()]
    sizes = [len(points) for *_, points in marks]
    heads = np.repeat(np.array([mark[:2] for mark in marks]).reshape(-1, 2), sizes, axis=0)
    failures = [row["reason"] for row in rows if row["status"] == "ok"] + [row.get("failure") for row in rows]
    notes = [f"Some mutants have no exponent, and may be able to invade. {why}" for why in failures if why][:1]
    plot = Pip(
        trait=trait.label,
        residents=values,
        mutants=values,
        **squares,  # type: ignore[arg-type]
        status=[row["status"] for row in rows],
        reasons=reasons,
        attractors=[row["attractors"] for row in rows],
        state=shown_state(study),
        bifurcation=np.column_stack([heads, np.concatenate([[], *(points for *_, points in marks)])]),
        contours=from_scale(lines, trait.log),
        smooth=strips,
        inputs=study.inputs(
            analysis="pip",
            trait=trait.name,
            range=[trait.low, trait.high],
            held=held_fixed(study, [trait]),
            grid=grid,
            refine=refine,
            log=trait.log,
        ),
        notes=notes + lost_start_notes([row["lost"] for row in rows]),
    )
    if not partial and (failure := total_failure(plot)):
        raise ModelError(failure)
    return plot


def total_failure(plot: Pip) -> str:
    """Why the user's code left a PIP without a single exponent, if it did."""
    if (plot.verdict != UNDEFINED).any():
        return ""
    return next((why for status, why in zip(plot.status, plot.reasons, strict=True) if status in ("error", "ok")), "")
