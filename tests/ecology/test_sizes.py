"""Models with many stages, classes or types, compared with published values and with plain NumPy."""

import math
from dataclasses import dataclass
from types import SimpleNamespace as Named

import numpy as np
import pytest
from numba.core import event
from pytest import approx
from scipy import sparse

import adaptive
import scenarios
from adaptive import Flow, InputError, Map, Mesh
from tests import large_models as large


def interior_points(result):
    return [point for point in result if point.classification != "boundary"]


def test_an_integral_projection_model_with_named_classes():
    result = adaptive.invade(large.Oenothera(), {"b0": -25}, resident={"b0": -22})
    assert result[0].exponent == approx(0.0148052724, abs=1e-9)
    assert len("\n".join(result.summary())) < 500 and "n57" not in str(result)
    (point,) = interior_points(adaptive.singular(large.Oenothera(), starts=1, grid=7, jobs=1))
    assert point.traits["b0"] == approx(-24.923541, abs=1e-5)


def test_sixty_ages():
    (point,) = interior_points(adaptive.singular(large.Ages(), starts=1, grid=7))
    assert point.traits["effort"] == approx(0.333344901, abs=1e-7)


def test_no_more_is_compiled_for_more_stages(monkeypatch, tmp_path):
    adaptive.invade(large.Ages(), {"effort": 0.4}, starts=1)
    monkeypatch.setenv("ADAPTIVE_CACHE_DIR", str(tmp_path))
    counts = []
    for ages in (70, 23, 211):  # No other test has these sizes, and so has compiled a part for them.
        with event.install_recorder("numba:compile") as compiled:
            result = adaptive.invade(large.Ages(ages), {"effort": 0.4}, starts=1)
        counts.append(len(compiled.buffer))
        matrix = large.Ages(ages).growth(Named(effort=0.4), Named(total=result.attractors[0].mean["a"]))
        assert result[0].exponent == approx(math.log(abs(np.linalg.eigvals(matrix)).max()), abs=1e-9)
    assert 0 < counts[2] <= counts[1]


@pytest.mark.parametrize(
    ("river", "exponent"),
    [(large.River(dense=True), 0.1458346464), (large.River(), 0.1458346464), (large.River(2000), 0.1458333046)],
)
def test_diffusion_with_dense_and_sparse_matrices(river, exponent):
    result = adaptive.invade(river, {"D": 0.1}, resident={"D": 0.5}, starts=1)
    assert result[0].exponent == approx(exponent, abs=1e-8)


def test_cells_that_are_not_connected():
    class Sinks(large.River):
        @property
        def resource(self):
            return np.cos(np.pi * self.density.points)

    result = adaptive.invade(Sinks(80), [{"D": 0.0}, {"D": 0.01}], resident={"D": 0.0}, starts=1)
    (attractor,) = result.attractors
    assert attractor.distributions["u"].mean == approx(np.maximum(Sinks(80).resource, 0), abs=1e-7)
    assert (result[0].exponent, result[1].verdict) == (0, "fails")


@pytest.mark.long
def test_a_random_environment_against_a_product_of_matrices():
    result = adaptive.invade(
        large.RandomYears(), {"b0": -25}, resident={"b0": -22}, steps=3000, transient=300, starts=1
    )
    rng = np.random.default_rng(5)
    resident = large.BORN.copy()
    mutant = large.BORN.copy()
    logs = []
    for year in rng.lognormal(0, 0.5, 3300):
        establishing = 100 * year / ((large.flowering(-22) * large.SEEDS) @ resident)
        resident = large.kernel(-22, establishing) @ resident
        mutant = large.kernel(-25, establishing) @ mutant
        logs.append(math.log(mutant.sum() / resident.sum()))
        mutant *= resident.sum() / mutant.sum()
    assert result.attractors[0].kind == "stochastic" and 0 < result[0].stderr < 1e-3
    assert result[0].exponent == approx(np.mean(logs[300:]), abs=5 * result[0].stderr)


@dataclass(frozen=True)
class Mixed(Map):
    """Patches that mix at each step, so that their total follows a Ricker map."""

    patches: int = 80
    forcing: float = 0.0
    season: int = 0
    actions = {"r": (1.0, 5.0)}

    @property
    def density(self):
        return Mesh("n", self.patches) if self.patches > 1 else "n"

    def growth(self, action, c):
        factor = math.exp(action.r * (1 - c.total) - 0.07 * action.r**2 + (self.forcing * c.time if self.season else 0))
        return np.full((self.patches, self.patches), factor / self.patches) if self.patches > 1 else factor


@pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")
@pytest.mark.parametrize(("r", "forcing", "kind"), [(2.9, 0, "cycle"), (1.5, 0.3, "cycle"), (4.2, 0.0, "chaotic")])
def test_cycles_seasons_and_chaos_against_the_model_without_stages(r, forcing, kind):
    options = {"resident": {"r": r}, "starts": 1, "steps": 3000, "transient": 900}
    many, single = (adaptive.invade(Mixed(n, forcing, 3 if forcing else 0), {"r": 2}, **options) for n in (80, 1))
    assert many.attractors[0].kind == single.attractors[0].kind == kind
    assert many.attractors[0].period == single.attractors[0].period
    assert many[0].exponent == approx(single[0].exponent, abs=1e-9 + 5 * single[0].stderr)


def test_a_variable_that_is_an_array():
    class Grazers(Flow):
        actions = {"rate": (0.5, 2.0)}
        variables = (Mesh("R", 70, over=(0, 1)),)

        def environment(self, c):
            return dict(R=c.R, grazing=sum(t.action.rate * t.density for t in c.types))

        def growth(self, action, environment):
            return action.rate * environment.R.mean() - 0.25

        def update(self, environment):
            return dict(R=self.variables[0].points - environment.R * (1 + environment.grazing))

    result = adaptive.invade(Grazers(), {"rate": 1.5}, resident={"rate": 1}, starts=1)
    (attractor,) = result.attractors
    assert attractor.distributions["R"].mean == approx(Grazers.variables[0].points / 2)
    assert (attractor.mean["N"], result[0].exponent) == approx((1, 0.125))


@pytest.mark.long
def test_a_seed_bank_beside_a_mesh():
    class Banked(Map):
        actions = {"g": (0.1, 0.9)}
        density = ("seeds", Mesh("plants", 30))

        def growth(self, action, c):
            matrix = np.diag(np.full(30, 0.8), -1)
            matrix[:2, 0] = 0.7 * (1 - action.g), action.g
            matrix[0, 1:] = 2 / (1 + c.plants.sum())
            return matrix

    result = adaptive.invade(Banked(), {"g": 0.8}, starts=1)
    plants = result.attractors[0].distributions["plants"].mean
    matrix = Banked().growth(Named(g=0.8), Named(plants=plants))
    assert plants[1:] == approx(0.8 * plants[:-1])
    assert result[0].exponent == approx(math.log(abs(np.linalg.eigvals(matrix)).max()))


def test_a_thousand_types_compete():
    class Shared(Map):
        actions = {"x": (0.0, 1.0)}

        def growth(self, action, c):
            return math.exp(1 - c.total / (1 + action.x))

    mutants = [{"x": x} for x in (*np.linspace(0.01, 0.6, 998), 1.0)]
    result = adaptive.compete(Shared(), mutants, resident={"x": 0}, frequency=1e-4)
    assert [fate.final_share for fate in result.fates] == [0] * 998 + [1]
    assert result.after.mean["N"] == approx(2)


@pytest.mark.long
def test_many_close_competitors_end_at_the_coalition():
    scenario = scenarios.get("competition")
    result = adaptive.compete(scenario, [{"x": x} for x in np.linspace(-0.9, 0.9, 149)], frequency=1e-4, duration=50)
    survivors = [float(fate.mutant[2:]) for fate in result.fates if fate.final_share > 0]
    assert result.after.kind == "equilibrium" and np.abs(survivors) == approx(0.341, abs=0.013)


def test_a_branching_compiles_nothing():
    scenario = scenarios.get("competition").set(sigma=0.4)
    adaptive.evolve(scenario, max_types=1)
    adaptive.compete(scenario, [{"x": 0.3}])
    with event.install_recorder("numba:compile") as compiled:
        result = adaptive.evolve(scenario, max_types=4)
    assert len(result.final) > 2 and not compiled.buffer


def test_workers_change_nothing():
    one, two = (adaptive.pip(large.Oenothera(), grid=6, starts=1, jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(one.exponent, two.exponent) and not one.exponent.diagonal().any()


def test_past_a_limit_the_refusal_is_immediate():
    with pytest.raises(InputError, match="limit on mesh points is 100,000"):
        Mesh("n", 100_001)
    with pytest.raises(InputError, match="limit on coexisting types is 5,000"):
        adaptive.compete(scenarios.get("competition"), [{"x": 0.1}] * 5000)
    with pytest.raises(InputError, match="limit on named states is 10,000"):
        adaptive.attractors(type("Named", (large.Oenothera,), {"density": tuple(f"n{i}" for i in range(10_001))})())


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("fault", "words"), [("negative", "negative"), ("shape", "70"), ("nan", "not a number|NaN|nan")]
)
def test_a_bad_matrix_is_named(form, fault, words):
    class Bad(Map):
        actions = {"r": (1.0, 2.0)}
        density = Mesh("n", 70)

        def growth(self, action, c):
            matrix = np.eye(69 if fault == "shape" else 70)
            matrix[3, 5] = {"negative": -0.1, "nan": np.nan, "shape": 0}[fault]
            return form(matrix)

    with pytest.raises(adaptive.ModelError, match=words):
        adaptive.attractors(Bad(), starts=1)
