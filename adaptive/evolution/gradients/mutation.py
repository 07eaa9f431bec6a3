"""How traits mutate: from what a user gives to the covariances that each trait carries."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, positive, unknown, within
from adaptive.core.identifiers import keyed
from adaptive.ecology.setup.study import Study
from adaptive.invasion.traits import Trait

Mutation: TypeAlias = float | Mapping[str, float] | Sequence[Sequence[float]] | Array | None

USUAL_SHARE = 0.02
"""A random mutation's standard deviation, as a share of the range, unless the user gives one."""


def is_share(mutation: object) -> bool:
    """Whether it is one number, which stands for that share of each trait's range."""
    return isinstance(mutation, numbers.Real)


def with_mutation(study: Study, traits: Sequence[Trait], mutation: Mutation) -> list[Trait]:
    """The traits, each with its covariances. A matrix follows their order; on a log scale it is of the logarithm."""
    if mutation is None:
        return list(traits)
    if is_share(mutation):
        matrix = np.diag([(within("mutation", mutation, 1e-6, 1) * trait.width) ** 2 for trait in traits])
    elif isinstance(mutation, Mapping):
        matrix = np.diag(np.square(_deviations(study, traits, mutation)))
    else:
        matrix = _checked(traits, mutation)
    return [
        trait._replace(covariances=tuple((other.label, value) for other, value in zip(traits, row, strict=True)))
        for trait, row in zip(traits, matrix.tolist(), strict=True)
    ]


def _deviations(study: Study, traits: Sequence[Trait], given: Mapping[str, float]) -> list[float]:
    labels = [trait.label for trait in traits]
    found = dict[str, float]()
    for name, value in keyed(given).items():
        meant = [t.label for t in traits if name in (t.name, f"{study.spec.species[t.species].name}:{t.name}")]
        if not meant:
            raise unknown("trait in `mutation`:", name, labels)
        for label in meant:
            if label in found:
                raise InputError(f"`mutation` gives {label} twice.")
            found[label] = positive(f"The standard deviation of mutations in {name}", value)
    if missing := [label for label in labels if label not in found]:
        raise InputError(
            f"`mutation` needs a standard deviation for every trait that evolves. Add one, as in --mutation "
            f"{missing[0]}=0.01."
        )
    return [found[label] for label in labels]


def _checked(traits: Sequence[Trait], given: Any) -> Array:
    labels = [trait.label for trait in traits]
    size = len(traits)
    try:
        if hasattr(given, "loc"):  # A DataFrame says which trait is which.
            given = given.loc[labels, labels]
        matrix = np.array(given, float)
    except (KeyError, TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(
            f"`mutation` must be a number, trait -> standard deviation, or a {size} × {size} covariance matrix for "
            f"{', '.join(labels)}; but it is {given!r}."
        )
    deviations = np.sqrt(abs(np.diag(matrix)))
    sizes = np.outer(deviations, deviations)
    if (abs(matrix - matrix.T) > 1e-9 * sizes).any():
        raise InputError("The covariance matrix in `mutation` must be symmetric.")
    if not deviations.all() or np.linalg.eigvalsh(matrix / sizes)[0] <= 1e-12:
        raise InputError(
            "The covariance matrix in `mutation` must be positive definite. To hold a trait fixed, leave it out of "
            "`traits`."
        )
    for i, j in zip(*np.nonzero(matrix), strict=True):
        if traits[i].species != traits[j].species:
            raise InputError(f"{labels[i]} and {labels[j]} are of different species, so their covariance must be 0.")
    return np.asarray((matrix + matrix.T) / 2)


def covariance(traits: Sequence[Trait]) -> Array:
    """The matrix for these traits; the identity if none was given."""
    if not traits[0].covariances:
        return np.eye(len(traits))
    return np.array([[dict(trait.covariances)[other.label] for other in traits] for trait in traits])


def as_input(mutation: Mutation) -> Any:
    """What was given, as plain data."""
    if isinstance(mutation, Mapping):
        return {name: float(value) for name, value in mutation.items()}
    return None if mutation is None else np.asarray(mutation, float).tolist()
