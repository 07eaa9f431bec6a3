"""
Can aggression alone make grouse cycle?
=======================================

Red grouse cocks grow more aggressive when they are crowded, and aggression keeps young cocks from getting territories.
Is that enough to make their numbers cycle?

Source: Matthiopoulos, Halley & Moss (2005), Socially induced red grouse population cycles need abrupt transitions
between tolerance and aggression, *Ecology* 86: 1883–1893.
"""

# %%
# The model
# ---------
# A step is a year. A cock survives with chance s and rears b sons, whose recruitment falls with density h times
# aggressiveness a. Aggressiveness is multiplied each year by a response F, between 0.5 and 2. F is 1 at the set-point
# h = 1, and r is its steepness. The density that cocks respond to has a weight w on last year's.
#
# b and s are the paper's. F is our reading of its Fig. 1, and the other values are ours.

import math
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import adaptive


@dataclass(frozen=True)
class Grouse(adaptive.Map):
    b: float = 1.5
    s: float = 0.5
    theta: float = 2.0
    w: float = 1.0

    actions = {"r": (1.0, 20.0)}
    density = "h"
    carries = ("a",)
    start = {"h": 1.05, "a": 1.4}
    labels = {"h": "cocks $h$", "a": "aggressiveness $a$", "r": "steepness $r$", "time": "year"}

    def environment(self, community):
        factor = self.s + self.b / (1 + (community.a * community.h) ** self.theta)
        return dict(factor=factor, felt=community.h * (self.w + (1 - self.w) * factor))

    def growth(self, action, environment, own):
        return environment.factor

    def carry(self, action, environment, own):
        power = environment.felt**action.r
        return own.a * (1 + 2 * power) / (2 + power)


# %%
# From a gentle response to an abrupt one
# ---------------------------------------
# On the left are the densities that the grouse visit in the long run, at each r.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
adaptive.sweep(Grouse(), {"r": (2.0, 6.0)}, grid=121, starts=1, transient=2000, steps=2000).plot(left, title=False)
adaptive.simulate(Grouse(), resident={"r": 6}, duration=50).plot(right, title="r = 6").set_ylabel("")
plt.show()

# %%
# The check
# ---------
# Let E be the elasticity of the response, here r/3, and D that of the grouse's growth to crowding, here θ/3. With
# w = 1, the Jacobian at equilibrium has trace 2 − D and determinant 1 − D + E D. So stability is lost at E = 1, as in
# the paper's Eq. 14, to cycles of 2π/arccos(1 − D/2) years. The tolerances allow for finite differences.


def leading(model, r):
    (rest,) = (one for one in adaptive.equilibria(model, resident={"r": r}, starts=1) if one.state["h"] > 0)
    return max(rest.eigenvalues, key=abs)


onset = leading(Grouse(), r=3)
period = 2 * math.pi / abs(np.angle(onset))
exact = 2 * math.pi / math.acos(1 - Grouse().theta / 6)
print(f"modulus at E = 1: computed {abs(onset):.6f}, by Eq. 14 it is 1")
print(f"years in a cycle: computed {period:.6f}, closed form {exact:.6f}")
assert abs(abs(onset) - 1) < 1e-6
assert abs(period - exact) < 1e-5

# %%
# The paper's worked example does not reproduce. Its Eq. 23 says that E > 6/θ, here 3, is unstable whatever w is. But
# with w = 1/6 and E = 4.5 the equilibrium is stable. The paper's general condition gives 12/θ, so this looks like a
# slip. :doc:`/papers/grouse` has each claim.

modulus = abs(leading(Grouse(w=1 / 6), r=13.5))
print(f"modulus at E = 4.5, w = 1/6: computed {modulus:.3f}, by Eq. 23 it is above 1")
assert modulus < 1

# %%
# The answer
# ----------
# Yes, if the change from tolerance to aggression is abrupt. Here a rise of 1% in density must raise aggressiveness by
# more than 1%, which takes r > 3. The cycles then start with a length of 7.5 years.
