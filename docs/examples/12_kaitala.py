"""
When should a vole put off breeding?
====================================

In a crowded year, a female vole that breeds leaves few young. She could wait. Is there a rule for waiting that no other
rule can beat, even when the density is chaotic?

Source: Kaitala, Mappes & Ylönen (1997), Delayed female reproduction in equilibrium and chaotic populations,
*Evolutionary Ecology* 11: 105–126.
"""

# %%
# The model
# ---------
# A step is a year, with a spring (M) and a summer (J) of breeding. A share f₁ of overwintered females skips the spring.
# A share f₀ of spring-born females waits until next year. In each season, litters shrink with the number that breed.
# ``growth`` is the paper's Eq. 19.

import math
from dataclasses import dataclass

import matplotlib.pyplot as plt

import adaptive
from strategies import KaitalaNorm


@dataclass(frozen=True)
class Voles(adaptive.Map):
    rho_M: float = 5.2
    rho_J: float = 5.2
    beta_M: float = 0.07
    beta_J: float = 0.07
    s_M: float = 0.5
    s_J: float = 0.5
    s_ow: float = 0.5

    actions = {"f0": (0.0, 1.0), "f1": (0.0, 1.0)}
    density = "X"
    start = {"X": 10.0}
    labels = {"f0": "delay of young $f_0$", "f1": "delay of old $f_1$", "X": "density $X$", "time": "year"}

    def environment(self, community):
        spring = sum((1 - t.action.f1) * self.s_M * t.density for t in community.types)
        litter = math.exp(self.rho_M - self.beta_M * spring)
        summer = 0.0
        for t in community.types:
            f0, f1 = t.action
            summer += self.s_J * t.density * ((1 - f1) * self.s_M * (1 + (1 - f0) * litter) + f1)
        return litter, self.s_J * math.exp(self.rho_J - self.beta_J * summer)

    def growth(self, action, environment):
        (f0, f1) = action
        (litter, q) = environment
        return self.s_ow * ((1 - f1) * self.s_M * (litter * (f0 + (1 - f0) * q) + q) + f1 * q)


# %%
# The paper's rule against all others
# -----------------------------------
# The rule, its Eqs. 23–25, delays just so often that waiting and breeding pay alike. The paper could try three mutants
# against it. ``ess`` bounds the growth of every rule at once. The figure has the rule above, and below it the
# exponents of mutants that ignore the density.

norm = KaitalaNorm()
test = adaptive.ess(Voles(), resident=norm, starts=1)
print(f"attractor: {test.attractors[0].kind}; verdict: {test.verdict}")
assert test.verdict == "uninvadable"
test.plot(title=False, figsize=(7, 6))
plt.show()

# %%
# The check
# ---------
# With heavy predation in summer, as in the paper's Fig. 4a, the density has a 2-cycle. The paper prints its two levels
# and the exponents of the three mutants. Ours must round to the same digits.

mutants = [{"f0": 0, "f1": 0}, {"f0": 1, "f1": 0}, {"f0": 0, "f1": 1}]
cyclic = adaptive.invade(Voles(s_J=0.1), mutants, resident=norm, starts=1)
(cycle,) = cyclic.attractors
for level, published in zip((cycle.min["X"], cycle.max["X"]), (216, 432), strict=True):
    print(f"density: computed {level:.2f}, published {published}")
    assert round(level) == published
for mutant, one, published in zip(mutants, cyclic, (0.0, -0.24, 0.0), strict=True):
    print(f"{mutant}: computed {one.exponent:z.4f}, published {published:.2f}")
    assert round(one.exponent, 2) == published

# %%
# The chaotic case above, the paper's Fig. 2a, agrees less well. The first exponent misses the printed digits, and so
# does the Lyapunov exponent. The paper's case 2c, which it calls chaotic, is a 10-cycle. :doc:`/papers/kaitala` has
# each claim.

chaotic = adaptive.invade(Voles(), mutants, resident=norm, starts=1, steps=200_000)
for mutant, one, published in zip(mutants, chaotic, (-0.17, -0.25, -1.5), strict=True):
    print(f"{mutant}: computed {one.exponent:.4f} ± {one.stderr:.4f}, published {published}")
print(f"Lyapunov exponent: computed {chaotic.attractors[0].lyapunov:.2f}, published 0.7")

# %%
# The answer
# ----------
# There is. Between densities of 10 and 100, most young females should wait, since large spring litters would crowd the
# summer. Above about 200 all of them should, and over a quarter of the old females should skip the spring. No rule can
# invade this one, so the paper's conclusion holds.
