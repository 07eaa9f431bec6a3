"""Small scenarios that take every option, for the tests that no option is ignored."""

import math
from dataclasses import dataclass, replace

import adaptive


@dataclass(frozen=True)
class Calm(adaptive.Map):
    """Two competing species that evolve, and settle to an equilibrium."""

    cost: float = 0.5
    species = {"a": adaptive.Species("A", {"x": (0.1, 1.0)}), "b": adaptive.Species("B", {"x": (0.1, 1.0)})}

    def gain(self, x, own, others):
        return 0.5 + x - self.cost * x**2 - (1 + 0.5 * x) * own - 0.2 * others

    def growth_a(self, action, c):
        return math.exp(self.gain(action.x, c.A, c.B))

    def growth_b(self, action, c):
        return math.exp(self.gain(action.x, c.B, c.A))


class Noisy(Calm):
    """`Calm`, with noise in the growth of species a."""

    def noise(self, rng, n):
        return {"luck": rng.normal(0, 0.1, n)}

    def growth_a(self, action, c):
        return math.exp(self.gain(action.x, c.A, c.B) + action.x * c.luck)


MUTANTS = ({"x": 0.6}, {"x": 0.9})
QUICK = {"steps": 200, "transient": 100, "starts": 2}
NOISY = adaptive.Scenario(Noisy(), resident={"x": 0.3}, mutants=MUTANTS, settings=QUICK, analyses={"invade": {}})
CALM = replace(NOISY, model=Calm(), analyses={"pip": {"grid": 3}, "simulate": {}})
