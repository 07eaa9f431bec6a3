"""Mutational covariances: from the `mutation` that a user gives to the covariances that each `Trait` carries."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, checked_positive, checked_within, unknown_name_error
from adaptive.core.identifiers import normalise_keys
from adaptive.ecology.setup.study import Study
from adaptive.invasion.traits import Trait

Mutation: TypeAlias = float | Mapping[str, float] | Sequence[Sequence[float]] | Array | None
"""The forms in which a user may give the size of mutations.

One number is the standard deviation as a share of each trait's range. A mapping gives each trait's standard deviation
by name. A matrix gives the covariances. None asks for the default.
"""

DEFAULT_MUTATION_SHARE = 0.02
"""The default standard deviation of a random mutation, as a share of the range.

Smaller mutations make evolution smoother, but slower.
"""

_LEAST_SHARE = 1e-6
"""The smallest standard deviation that a user may give as a share of the range."""

_SYMMETRY_TOLERANCE = 1e-9
"""A user's matrix counts as symmetric if its correlations (i, j) and (j, i) differ by at most this."""

_LEAST_EIGENVALUE = 1e-12
"""A correlation matrix with an eigenvalue up to this is singular but for rounding, and so not positive definite."""


def is_share_of_range(mutation: object) -> bool:
    """True if `mutation` is one number, which gives the standard deviation as a share of each trait's range."""
    return isinstance(mutation, numbers.Real)


def with_mutation(study: Study, traits: Sequence[Trait], mutation: Mutation) -> list[Trait]:
    """Check `mutation`, and return `traits` with the covariances that it gives. None gives no covariances.

    A matrix follows the order of `traits`. For a trait on a log scale, the numbers are those of its logarithm.
    """
    if mutation is None:
        return list(traits)
    if is_share_of_range(mutation):
        share = checked_within("mutation", mutation, _LEAST_SHARE, 1)
        matrix = np.diag([(share * trait.width) ** 2 for trait in traits])
    elif isinstance(mutation, Mapping):
        matrix = np.diag(np.square(_standard_deviations(study, traits, mutation)))
    else:
        matrix = _checked_matrix(traits, mutation)
    labels = [trait.label for trait in traits]
    return [
        trait._replace(covariances=tuple(zip(labels, row, strict=True)))
        for trait, row in zip(traits, matrix.tolist(), strict=True)
    ]


def _standard_deviations(study: Study, traits: Sequence[Trait], mutation: Mapping[str, float]) -> list[float]:
    """Return the standard deviation that `mutation` gives to each of `traits`, which must each have exactly one.

    A key is `species:trait`, or a plain name, which stands for the trait of that name in every species.
    """
    labels = [trait.label for trait in traits]
    deviations: dict[str, float] = {}
    for name, value in normalise_keys(mutation).items():
        matches = [
            trait for trait in traits if name in (trait.name, f"{study.spec.species[trait.species].name}:{trait.name}")
        ]
        if not matches:
            raise unknown_name_error("trait in `mutation`:", name, labels)
        for trait in matches:
            if trait.label in deviations:
                raise InputError(f"`mutation` gives {trait.label} twice.")
            deviations[trait.label] = checked_positive(f"The standard deviation of mutations in {name}", value)
    if missing := [label for label in labels if label not in deviations]:
        raise InputError(
            f"`mutation` needs a standard deviation for every trait that evolves. Add one, as in --mutation "
            f"{missing[0]}=0.01."
        )
    return [deviations[label] for label in labels]


def _checked_matrix(traits: Sequence[Trait], mutation: Any) -> Array:
    """Return `mutation` as a covariance matrix, shape (traits, traits), or raise InputError if it can't be one."""
    labels = [trait.label for trait in traits]
    size = len(traits)
    try:
        if hasattr(mutation, "loc"):  # A DataFrame says which trait is which.
            mutation = mutation.loc[labels, labels]
        matrix = np.array(mutation, float)
    except (KeyError, TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(
            f"`mutation` must be a number, trait -> standard deviation, or a {size} × {size} covariance matrix for "
            f"{', '.join(labels)}; but it is {mutation!r}."
        )
    deviations = np.sqrt(abs(np.diag(matrix)))
    scales = np.outer(deviations, deviations)  # A covariance over its scale is a correlation.
    if (abs(matrix - matrix.T) > _SYMMETRY_TOLERANCE * scales).any():
        raise InputError("The covariance matrix in `mutation` must be symmetric.")
    if not deviations.all() or np.linalg.eigvalsh(matrix / scales)[0] <= _LEAST_EIGENVALUE:
        raise InputError(
            "The covariance matrix in `mutation` must be positive definite. To hold a trait fixed, leave it out of "
            "`traits`."
        )
    for i, j in zip(*np.nonzero(matrix), strict=True):
        if traits[i].species != traits[j].species:
            raise InputError(f"{labels[i]} and {labels[j]} are of different species, so their covariance must be 0.")
    return np.asarray((matrix + matrix.T) / 2)


def covariance(traits: Sequence[Trait]) -> Array:
    """Return the mutational covariance matrix of `traits`, shape (traits, traits); the identity if none was given."""
    if not traits[0].covariances:
        return np.eye(len(traits))
    rows = [dict(trait.covariances) for trait in traits]
    return np.array([[row[trait.label] for trait in traits] for row in rows])


def mutation_as_data(mutation: Mutation) -> Any:
    """Return `mutation` as plain data, for the `inputs` of a result."""
    if mutation is None:
        return None
    if isinstance(mutation, Mapping):
        return {name: float(value) for name, value in mutation.items()}
    return np.asarray(mutation, float).tolist()
