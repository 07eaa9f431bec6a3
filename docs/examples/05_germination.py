"""
Why do some seeds wait?
=======================

In a desert, a seedling leaves many seeds in a wet year and none in a dry one. A seed can't tell which is coming. What
share of the seeds should germinate?

Source: Cohen (1966), Optimizing reproduction in a randomly varying environment, *Journal of Theoretical Biology* 12:
119–129. The crowding and the parameters are ours.
"""

# %%
# The model
# ---------
# A share g germinates. A year is wet with chance p, and each seedling then yields Y seeds. A seed that waits survives
# with chance s. Crowding thins all seeds alike, which bounds the seed bank and leaves selection as Cohen had it.
#
# ``noise`` draws the years. A mutant meets the same years as the residents do.

import math
from dataclasses import dataclass

import matplotlib.pyplot as plt

import adaptive


@dataclass(frozen=True)
class SeedBank(adaptive.Map):
    p: float = 0.6
    Y: float = 10.0
    s: float = 0.8

    actions = {"g": (0.05, 0.95)}
    labels = {"g": "germination $g$", "N": "seeds", "time": "year"}

    def noise(self, rng, n):
        return dict(harvest=self.Y * (rng.random(n) < self.p))

    def growth(self, action, community):
        return (self.s * (1 - action.g) + action.g * community.harvest) / (1 + community.N / 1000)


# %%
# The best share
# --------------
# On the left, a seed bank that germinates 90% crashes in every run of dry years. On the right are the exponents of
# mutants in the population that has the best share.

model = SeedBank()
years = 200_000
(point,) = adaptive.singular(model, grid=7, steps=years, starts=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
adaptive.simulate(model, resident={"g": 0.9}, start={"N": 1000}, duration=100).plot(left, title="g = 0.9")
adaptive.landscape(model, at=point.traits["g"], grid=41, steps=years, starts=1).plot(right, title="the best g")
plt.show()

# %%
# The check
# ---------
# Years multiply, so the winner has the greatest mean *log* growth: p ln(s (1 − g) + g Y) + (1 − p) ln(s (1 − g)). Its
# slope is 0 at g = (p Y − s)/(Y − s). A finite run has not quite a share p of wet years. The tolerance is three of the
# standard errors that this gives g.

p = model.p
Y = model.Y
s = model.s
exact = (p * Y - s) / (Y - s)
sampling = math.sqrt(p * (1 - p) / years) * Y / (Y - s)
print(f"germination:    computed {point.traits['g']:.4f}, closed form {exact:.4f}")
print(f"standard error: computed {point.errors['g']:.4f}, closed form {sampling:.4f}")
assert abs(point.traits["g"] - exact) < 3 * sampling

# %%
# The answer
# ----------
# About 57%, a little less than the chance of a wet year. On average a seed that germinates leaves 6 seeds, and one that
# waits only 0.8. But a lineage that stakes everything is lost in the first dry year, so it pays to hedge.
