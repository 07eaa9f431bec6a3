"""Models with a mesh: their starts, the distributions in their results, and the notes on losses at the mesh's ends."""

import csv
import subprocess
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import adaptive
import scenarios
from adaptive import InputError, Map, Mesh
from tests import large_models as large


def read_csv(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_template_gives_its_pip_and_its_ess(cli, here):
    cli("new", "plants.py", "--kind", "ipm")
    model = scenarios.get("plants.py").model
    assert model.density.size == 100

    def seeds_in_a_life(threshold):
        action = SimpleNamespace(threshold=threshold)
        staying = model.growing * (1 - model.flowering(action))
        return model.seeds(action) @ np.linalg.solve(np.eye(100) - staying, model.seedlings)

    best = optimize.minimize_scalar(lambda x: -np.log(seeds_in_a_life(x)), bounds=(1, 5), options={"xatol": 1e-8}).x
    result = cli("pip", "plants.py", "--grid", 5, "--starts", 1, "--jobs", 1, "--format", "png", "--out", "out")
    printed = result.output.partition("a continuously stable strategy at threshold = ")[2].split()[0]
    assert float(printed.rstrip(".")) == approx(best, abs=5e-6)
    assert "Widen" not in result.output
    assert list(read_csv(here / "out" / "bifurcation.csv")[0])[-1] == "n"


@pytest.mark.parametrize("model", [large.Oenothera(), large.Ages(100)])
def test_results_show_a_distribution_and_not_a_column_for_each_class(model, here):
    (action,) = model.actions
    results = {
        "attractors": adaptive.attractors(model, starts=1),
        "series": adaptive.simulate(model, 5),
        "sweep": adaptive.sweep(model, {action: [sum(model.actions[action]) / 2]}, starts=1, jobs=1),
    }
    for name, result in results.items():
        result.save(name, formats=["png"])
        assert all(len(read_csv(file)[0]) < 15 for file in (here / name).glob("*.csv"))
        assert adaptive.load(name).to_json() == result.to_json()
    (attractor,) = results["attractors"]
    for name in ("attractors", "sweep"):
        means = [float(row["mean"]) for row in read_csv(here / name / "distributions.csv")]
        assert len(means) == 100 and sum(means) == approx(max(attractor.mean.values()))
    assert (here / "attractors" / "distributions.png").exists()
    script = "import sys, adaptive; print(adaptive.load('attractors')); assert 'numba' not in sys.modules"
    assert "equilibrium" in subprocess.check_output([sys.executable, "-c", script], text=True)


@dataclass(frozen=True)
class Drifting(Map):
    """Offspring are normal around 0, whatever their parent's size."""

    top: float = 6.0
    actions = {"r": (1.5, 3.0)}

    @property
    def density(self):
        return Mesh("n", 80, over=(-6, self.top))

    def growth(self, action, c):
        born = self.density.width * large.bell(self.density.points, 0, 1)
        return np.outer(born, np.full(len(born), action.r / (1 + c.total)))


def test_mass_that_leaves_the_mesh_is_measured():
    assert adaptive.attractors(Drifting(), starts=1).notes == []
    (note,) = adaptive.invade(Drifting(top=2), {"r": 2}, starts=1).notes
    assert "from -6 to 2, loses up to 2.3% of the residents" in note


def test_a_full_end_is_noted_if_the_loss_cant_be_measured():
    born = 0.1 * large.bell(np.linspace(-5.95, 1.95, 80), 0, 1)

    class Fixed(Drifting):
        def growth(self, action, c):
            return np.outer(born, np.full(80, action.r / (1 + c.total)))

    (note,) = adaptive.attractors(Fixed(top=2), starts=1).notes
    assert "well filled at an end" in note


def test_a_start_is_one_number_or_one_for_each_class():
    start = np.zeros(80)
    start[7] = 2.0
    for given, total in ((0.5, 40), (start, 2), (start.tolist(), 2)):
        result = adaptive.simulate(Drifting(), 1, start={"n": given})
        assert result.states["n"][0] == approx(total) and result.notes == []
    with pytest.raises(InputError, match="80"):
        adaptive.simulate(Drifting(), 1, start={"n": [1.0, 2.0]})
