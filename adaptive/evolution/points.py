"""Singular points, and how they are classified."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.encoding import Stored
from adaptive.evolution.selection import Site
from adaptive.invasion.estimates import SIGMAS


@dataclass(frozen=True)
class SingularPoint(Stored):
    """A point where directional selection stops. Lists follow the order of `traits`.

    classification: css, branching, repeller, garden-of-eden, neutral, boundary or jump.
    errors: the standard error of each trait's value.
    hessian: second derivatives of the exponent by the mutant's traits, with `hessian_stderr`.
    jacobian: derivatives of the gradient by the residents' traits; NaN for traits in `at_bounds`.
    attracts: whether evolution at the speed of the gradient converges on it.
    locally_invadable, globally_invadable: by nearby mutants, and by any in range. None if it can't be told.
    invader: the best mutant's traits and "exponent", if one invades.
    isolated: False if it stands for a continuum of singular points.
    interval: for a stretch of neutral points, its ends.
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

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of the Jacobian, over the traits that are not held at a bound."""
        free = [i for i, name in enumerate(self.traits) if name not in self.at_bounds]
        matrix = np.array(self.jacobian)[np.ix_(free, free)] if self.jacobian else np.zeros((0, 0))
        return np.linalg.eigvals(matrix) + 0j if np.isfinite(matrix).all() else np.zeros(0, complex)

    def _json(self) -> dict[str, Any]:
        fields = {"class" if name == "classification" else name: value for name, value in vars(self).items()}
        return fields | {"eigenvalues": [[root.real, root.imag] for root in self.eigenvalues]}

    def _row(self) -> dict[str, Any]:
        errors = {f"{name} stderr": error for name, error in self.errors.items()}
        flags = {name: getattr(self, name) for name in ("attracts", "locally_invadable", "globally_invadable")}
        return {**self.traits, **errors, "class": self.classification, "attractor": self.attractor, **flags}


def _labelled(site: Site, values: Array) -> dict[str, float]:
    return {trait.label: float(value) + 0.0 for (_, trait), value in zip(site.slots, values, strict=True)}


def _invader(site: Site, errors: Array) -> dict[str, float] | None:
    """The best invader, unless it is only the true point, within the error of this estimate of it."""
    best = site.best_invader()
    if best is None or (abs(best[1] - site.x[site.own(best[0])]) <= SIGMAS * errors[site.own(best[0])]).all():
        return None
    labels = (site.slots[i].trait.label for i in site.own(best[0]))
    return dict(zip(labels, best[1].tolist(), strict=True)) | {"exponent": best[2]}


def edge_point(site: Site, classification: str, error: float, attracts: bool, reason: str) -> SingularPoint:
    """A point at which selection stops without vanishing: a jump, or the edge of viability."""
    errors = _labelled(site, np.full(len(site.x), error))
    gradient = site.gradient.mean.tolist()
    return SingularPoint(
        _labelled(site, site.x), classification, site.found.name, errors, gradient, attracts, reason=reason
    )


def classify(site: Site, jacobian: Array | None = None, error: float = 0.0) -> SingularPoint:
    """The point at `site`, where the gradient vanishes in every trait that is not held at a bound.

    `jacobian` and `error` are given by a caller that has already fitted the gradient nearby.
    """
    size, free = len(site.x), ~site.pinned()
    slopes = site.jacobian(free) if jacobian is None else jacobian
    known = np.isfinite(slopes).all()
    rates = np.linalg.eigvals(slopes).real if known else np.zeros(1)
    flat = float((site.gradient.floor / site.scale())[free].max(initial=0.0)) * 1e4
    attracts = None if abs(rates.max(initial=-np.inf)) <= flat else bool(rates.max(initial=-np.inf) < 0)
    isolated = not known or bool(np.linalg.svd(slopes, compute_uv=False).min(initial=np.inf) > flat)
    errors, full = np.zeros(size), np.full((size, size), math.nan)
    full[np.ix_(free, free)] = slopes
    if free.any():
        doubt = (site.gradient.stderr + site.gradient.floor)[free]
        errors[free] = error or (abs(np.linalg.pinv(slopes)) @ doubt if known and attracts is not None else math.nan)
    bends = [site.disruption(k, free)[:2] for k in site.types]
    disruptive = any(value > margin for value, margin in bends)
    level = not disruptive and any(value >= -margin for value, margin in bends)
    reason = ""
    if not free.any():
        classification = "boundary"
    elif not isolated:
        classification, reason = "neutral", "It is one of a continuum of such points."
    elif level or attracts is None:
        classification = "neutral"
        if site.noisy and level:
            reason = "The curvature can't be told from 0. More `steps` may decide it."
    elif attracts:
        classification = "branching" if disruptive else "css"
    else:
        classification = "repeller" if disruptive else "garden-of-eden"
    invader = _invader(site, errors)
    return SingularPoint(
        traits=_labelled(site, site.x),
        classification=classification,
        attractor=site.found.name,
        errors=_labelled(site, errors),
        gradient=site.gradient.mean.tolist(),
        attracts=attracts,
        locally_invadable=None if level and site.noisy else disruptive,
        globally_invadable=disruptive or invader is not None,
        invader=invader,
        hessian=site.curvature.mean.reshape(size, size).tolist(),
        hessian_stderr=site.curvature.stderr.reshape(size, size).tolist(),
        jacobian=full.tolist(),
        isolated=isolated,
        at_bounds=[trait.label for (_, trait), held in zip(site.slots, ~free, strict=True) if held],
        reason=reason,
    )
