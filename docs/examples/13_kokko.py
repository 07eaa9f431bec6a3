"""
Can prudent predators cause cycles?
===================================

A predator that is short of food can skip breeding, and live to try again. One might expect such restraint to steady
its numbers. Does it?

Source: example 4 of Kokko & Ruxton (2000), Breeding suppression and predator–prey dynamics, *Ecology*.
"""

# %%
# The model
# ---------
# A step is a year, with prey X and predators Y. A brood of m lowers the survival of the parent and of its young. The
# values are from the paper's Table 2, and the prey keep the brood that is best in good times. As printed, Eq. 6 has
# more prey harming young predators; we correct that.
#
# The genetics are ours. A type of predator is a rare allele in hermaphrodites, so half of its recruits come from its
# own brood, and half from the broods that it sires.

import math
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import lambertw

import adaptive
from strategies import BestReply


@dataclass(frozen=True)
class Broods(adaptive.Map):
    prey_brood: float = 4.672222

    species = {"prey": adaptive.Species("X"), "predator": adaptive.Species("Y", {"m": (0.0, 20.0)})}
    start = {"X": 200.0, "Y": 20.0}
    labels = {"X": "prey $X$", "Y": "predators $Y$", "m": "predator's brood $m$", "time": "year"}

    def growth_prey(self, action, c):
        m = self.prey_brood
        adult = 0.75 * math.exp(-0.001 * c.X - 0.001 * c.Y - 0.05 * m)
        return adult + m * 0.4 * math.exp(-0.002 * c.X - 0.005 * c.Y - 0.15 * m)

    def growth_predator(self, action, c):
        adult = (1 - math.exp(-0.01 * c.X)) * math.exp(-0.2 * action.m)
        own = action.m * math.exp(-0.1 * action.m)
        sired = sum(t.share * t.action.m * math.exp(-0.1 * t.action.m) for t in c.predator)
        return 0.95 * math.exp(-0.0005 * c.Y) * (adult + (1 - math.exp(-0.002 * c.X)) * (own + sired) / 2)


# %%
# A fixed brood, and an adjusted one
# ----------------------------------
# The paper's best brood maximises the parent's survival plus half its recruits. With q the ratio of adult to juvenile
# survival, that is q exp(−0.2 m) + m exp(−0.1 m)/2. Its peak is at m = 10 (1 + W(−0.4 q/e)), where W is Lambert's
# function, or at 0 if q > 2.5. The fixed brood is the one for plentiful prey, when q = 1.
#
# ``BestReply`` knows none of this. It finds each year's best brood from ``growth`` alone.


def brood(q):
    return np.where(q < 2.5, 10 * (1 + lambertw(-0.4 * q / math.e).real), 0.0)


fixed = {"m": float(brood(1.0))}
steady = adaptive.simulate(Broods(), resident=fixed, duration=80)
adjusted = adaptive.simulate(Broods(), resident=BestReply(), duration=80)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
steady.plot(left, title="a fixed brood")
adjusted.plot(right, title="an adjusted brood").set_ylabel("")
plt.show()

# %%
# The check
# ---------
# The computed broods must match the closed form in every year. A peak is flat, so its place can be found only to about
# the square root of the rounding error. The paper's Fig. 4 adds, in words, that the brood is often 0, and that only the
# adjusting predator cycles.

X = adjusted.states["X"]
computed = adjusted.actions["m"]
exact = brood(np.expm1(-0.01 * X) / np.expm1(-0.002 * X))
for year in range(70, 80):
    print(f"brood in year {year}: computed {computed[year]:.6f}, closed form {exact[year]:.6f}")
assert np.abs(computed - exact).max() < 1e-6

(rest,) = adaptive.attractors(Broods(), resident=fixed, starts=1)
(cycle,) = adaptive.attractors(Broods(), resident=BestReply(), starts=1)
for name, one, published in (("fixed", rest, "equilibrium"), ("adjusted", cycle, "cycle")):
    means = f"{one.mean['X']:.0f} prey and {one.mean['Y']:.0f} predators"
    print(f"{name} brood: computed {one.kind}, published {published}; on average {means}")
    assert one.kind == published

# %%
# The answer
# ----------
# Not here. With a fixed brood, the two species settle down. Predators that adjust their brood breed in bursts, and so
# make a lasting cycle, with half as many prey again, and about a third as many predators.
#
# This example reproduces, but it also guided our reading of Eq. 6 and Table 2. The paper's other three examples do not
# reproduce. :doc:`/papers/kokko` has each claim.
