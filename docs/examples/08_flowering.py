"""
At what size should a plant flower?
===================================

An evening primrose flowers once, and dies. If it waits it grows, and can make many more seeds, but it may die first.
How large should it be?

Source: the *Oenothera* model of Ellner, Childs & Rees (2016), *Data-driven Modelling of Structured Populations*,
chapter 9. The published value is the one in the book's R code for that chapter.
"""

# %%
# The model
# ---------
# This is an integral projection model. A ``Mesh`` divides log size z into 100 classes, and ``growth`` is the matrix
# that takes this year's plants to next year's. A plant flowers with chance p. If it doesn't, it may survive and grow.
# All seeds compete for a fixed number of sites.

import math
from dataclasses import dataclass
from functools import cached_property

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import adaptive


@dataclass(frozen=True)
class Primrose(adaptive.Map):
    sites: float = 100.0

    actions = {"p": (0.0, 1.0)}
    density = adaptive.Mesh("n", 100, over=(-5.5, 6.5), axis="z")
    labels = {"p": "chance of flowering $p$", "z": "log size $z$", "n": "plants"}

    @cached_property
    def life(self):
        z = self.density.points
        width = self.density.width
        rosettes = width * norm.pdf(z[:, None], 0.96 + 0.59 * z, 0.67) / (1 + np.exp(0.65 - 0.75 * z))
        return rosettes, np.exp(1 + 2.2 * z), width * norm.pdf(z, -0.08, 0.76)

    def environment(self, community):
        _, seeds, _ = self.life
        return self.sites / sum(np.sum(t.action.p * seeds * t.n) for t in community.types)

    def growth(self, action, establishing):
        rosettes, seeds, recruits = self.life
        return rosettes * (1 - action.p) + establishing * np.outer(recruits, action.p * seeds)


# %%
# The best curve, and the best rule of all
# ----------------------------------------
# The book lets flowering rise with size as a logistic curve, whose intercept evolves. A strategy is a function of the
# plant's own z, and its default arguments are its traits. ``derive`` then drops the curve, and seeks the best of all
# rules. In the figure, the candidate is the best curve.


def rising(z, b0=-25.0):
    return 1 / (1 + math.exp(-b0 - 6.9 * z))


model = Primrose()
(point,) = adaptive.singular(model, "b0", resident=rising, range=(-28, -22), grid=4, starts=1)
best = adaptive.derive(model, resident=adaptive.Function(rising).with_traits(**point.traits), starts=1)
best.plot(title=False)
plt.show()

# %%
# The check
# ---------
# The intercept must round to the book's. For the rule, let v be the seeds that a plant of each size can expect. It is
# the greater of its seeds now and its v next year, so repeating that choice finds the sizes that should flower.

print(f"intercept: computed {point.traits['b0']:.4f}, published -24.92")
assert round(point.traits["b0"], 2) == -24.92

rosettes, seeds, _ = model.life
v = seeds
for _ in range(200):
    v = np.maximum(seeds, v @ rosettes)
z = model.density.points
flowers = np.interp(z, best.rule.columns["z"], best.rule.columns["p"])
print(f"first size to flower: computed {z[flowers > 0.5][0]:.2f}, by that recursion {z[v == seeds][0]:.2f}")
print(f"the rule is {best.verdict}; a mutant can gain {best.candidate.bound:.4f} a year on the curve")
assert np.allclose(flowers, v == seeds, atol=1e-6)

# %%
# The answer
# ----------
# At a log size of about 3.6. The best logistic curve passes one half there, at 24.92/6.9. But it is not an ESS among
# all rules, since it lets some plants flower too soon and others too late. The ESS is a sharp threshold.
