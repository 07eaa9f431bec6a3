"""The choice of a method for the exponent, the agreement of the methods, and the extension of runs."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
import scenarios
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import METHODS, Method, choose_method, estimate_by
from tests import models

VOLES = scenarios.get("kaitala-2a")


@dataclass(frozen=True)
class ManyAges(adaptive.Map):
    """Twenty ages, of which the young breed most. A higher `fecundity` gives a cycle, and then chaos."""

    fecundity: float = 5.0
    actions = {"effort": (0.1, 0.9)}
    density = adaptive.Mesh("n", 20)

    def growth(self, action, c):
        matrix = np.eye(20, k=-1) * 0.02 * (1 - action.effort)
        matrix[0] = self.fecundity * action.effort * math.exp(-c.total) * 0.5 ** np.arange(20)
        return matrix


@dataclass(frozen=True)
class Stores(adaptive.Map):
    """Each lineage carries a store, which follows its action and sets its growth."""

    actions = {"x": (0.5, 3.0)}
    carries = ("q",)

    def growth(self, action, c, own):
        return own.q * math.exp(-c.N)

    def carry(self, action, c, own):
        return 0.5 * own.q + action.x


def applicable_methods(attractor):
    """Return every method that can give exponents on this attractor, however slowly."""
    spec = attractor.community.spec
    species_spec = attractor.community.study.species_spec
    repeats = attractor.sample.repeats
    is_map = not spec.continuous
    is_scalar = not spec.has_own_state(0)
    has_only_stages = species_spec.structured and not species_spec.carries
    applies = {
        Method.PRODUCT_OF_FACTORS: is_scalar and is_map and attractor.sample.weights is None,
        Method.QUADRATURE: is_scalar and not is_map and attractor.kind == "cycle",
        Method.WEIGHTED_MEAN: is_scalar,
        Method.FLOQUET: has_only_stages and repeats,
        Method.REPEATED_PERIODS: repeats,
        Method.LONG_RUN: not repeats,
        Method.PERRON_ROOT: has_only_stages and (attractor.kind == "equilibrium" or (is_map and repeats)),
        Method.LONG_RUN_FROM_RESIDENT: has_only_stages and is_map and not repeats,
    }
    return [method for method in Method if applies[method]]


CASES = {
    # The model, its action, the resident's value, the mutants' values, the kind of attractor, and the method chosen.
    "map cycle": (models.RKMap(), "x", -0.2, (0.1, 0.6), "cycle", Method.PRODUCT_OF_FACTORS),
    "map chaos": (models.RKMap(), "x", 0.5, (0.1, -0.6), "chaotic", Method.PRODUCT_OF_FACTORS),
    "flow cycle": (models.Saddles(), "r", 0.8, (0.5, 1.2), "cycle", Method.QUADRATURE),
    "flow at rest": (models.Carousel(), "x", 1.0, (0.5, 1.2), "equilibrium", Method.WEIGHTED_MEAN),
    "stages, map cycle": (models.Maturing(), "m", 0.8, (0.5, 0.9), "cycle", Method.FLOQUET),
    "stages, map torus": (models.Maturing(), "m", 0.5, (0.3, 0.9), "quasiperiodic", Method.LONG_RUN),
    "stages, flow at rest": (models.StagedFlow(), "m", 1.6, (0.5, 2.5), "equilibrium", Method.FLOQUET),
    "stages, flow cycle": (models.StagedFlow(0.8), "m", 1.6, (0.5, 2.5), "cycle", Method.FLOQUET),
    "carried state": (Stores(), "x", 1.0, (0.7, 2.0), "equilibrium", Method.REPEATED_PERIODS),
    "many stages at rest": (ManyAges(5), "effort", 0.5, (0.3, 0.7), "equilibrium", Method.PERRON_ROOT),
    "many stages, cycle": (ManyAges(22), "effort", 0.5, (0.3, 0.7), "cycle", Method.PERRON_ROOT),
    "many stages, chaos": (ManyAges(40), "effort", 0.5, (0.3, 0.7), "chaotic", Method.LONG_RUN_FROM_RESIDENT),
}


@pytest.mark.quick
def test_every_method_has_a_function_and_a_case():
    assert set(METHODS) == set(Method)
    assert {method for *_, method in CASES.values()} == set(Method)


@pytest.mark.parametrize(("model", "action", "resident", "values", "kind", "chosen"), CASES.values(), ids=CASES)
def test_all_methods_that_apply_agree(model, action, resident, values, kind, chosen):
    study = Study.of(model, {"resident": {action: resident}, "steps": 4000})
    attractor = settle(Community(study))
    assert attractor.kind == kind
    assert choose_method(attractor, species=0) is chosen
    assert chosen in applicable_methods(attractor)

    mutants = Pack([study.fit({action: value}) for value in (*values, resident)])
    expected = estimate_by(chosen, attractor, 0, 0, mutants)
    assert abs(expected.mean[:-1]).max() > 0.01
    for method in applicable_methods(attractor):
        estimates = estimate_by(method, attractor, 0, 0, mutants)
        allowed = expected.margin + estimates.margin
        assert (abs(estimates.mean - expected.mean) <= allowed).all(), method
        assert estimates.mean[-1] == 0, method  # This mutant equals the resident.


def test_a_mutant_does_not_depend_on_its_batch():
    fixed = [{"f0": f0, "f1": 0.1} for f0 in np.linspace(0, 1, 37)]
    with_stages = [{"d": d} for d in (0.1, 0.2, 0.3)]
    for scenario, mutants in ((VOLES, fixed), (scenarios.get("two-patch").set(r=3.2), with_stages)):
        together = adaptive.invade(scenario, mutants, starts=1)
        for j in (0, -1):
            (alone,) = adaptive.invade(scenario, mutants[j], starts=1)
            assert together[j] == alone


def test_tolerance_lengthens_only_the_undecided():
    scenario = scenarios.get("germination")
    mutants = [{"g": 0.9}, {"g": 0.345}]
    options = {"resident": {"g": 0.3}, "steps": 1000, "starts": 1}
    short = adaptive.invade(scenario, mutants, **options)
    long = adaptive.invade(scenario, mutants, tolerance=1e-7, max_steps=10**6, **options)
    assert (short[1].verdict, long[1].verdict) == ("undecided", "invades")
    assert long[0] == short[0]
    capped = adaptive.invade(scenario, mutants, tolerance=1e-7, max_steps=2000, **options)[1]
    assert long[1].stderr < capped.stderr < short[1].stderr
    assert adaptive.invade(scenario, mutants, tolerance=1, **options)[1] == short[1]
