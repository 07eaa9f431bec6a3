"""
Can cooperators and defectors evolve from equals?
=================================================

Two players each invest in a good that both enjoy, and each pays only for its own part. Does everyone end up investing
the same?

Source: the continuous snowdrift game of Doebeli, Hauert & Killingback (2004), The evolutionary origin of cooperators
and defectors, *Science* 306: 859–862.
"""

# %%
# The model
# ---------
# A player that invests y against x gets B(x + y) − C(y), with B(u) = b₁u + b₂u² and C(y) = c₁y + c₂y². Both the benefit
# and the cost level off. A ``Game`` states only this payoff, and has no density.

from dataclasses import dataclass

import matplotlib.pyplot as plt

import adaptive


@dataclass(frozen=True)
class Snowdrift(adaptive.Game):
    b1: float = 6.0
    b2: float = -1.4
    c1: float = 4.56
    c2: float = -1.6

    actions = {"x": (0.0, 1.0)}
    labels = {"x": "investment $x$"}

    def payoff(self, action, opponent):
        both = action.x + opponent.x
        return self.b1 * both + self.b2 * both**2 - self.c1 * action.x - self.c2 * action.x**2


# %%
# Evolution from a low investment
# -------------------------------

game = Snowdrift()
points = adaptive.singular(game, grid=11)
history = adaptive.evolve(game, resident={"x": 0.1})

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
adaptive.pip(game, grid=61).marked(points).plot(left, title=False)
history.plot(right, title=False, legend=False)
plt.show()

# %%
# The check
# ---------
# The payoff's slope in y, at y = x, is b₁ − c₁ + (4b₂ − 2c₂) x. It is 0 at x = (c₁ − b₁)/(4b₂ − 2c₂). The curvature in
# y is 2 (b₂ − c₂), which is positive here: the point is a minimum of fitness, and so the population branches. A payoff
# that curves upwards is greatest at an end, so only 0 and 1 can last. The tolerances allow for finite differences.

(point,) = points
exact = (game.c1 - game.b1) / (4 * game.b2 - 2 * game.c2)
curvature = 2 * (game.b2 - game.c2)
ends = sorted(one.traits["x"] for one in history.final)
print(f"singular point: computed {point.traits['x']:.6f}, closed form {exact:.6f}; class: {point.classification}")
print(f"curvature:      computed {point.hessian[0][0]:.6f}, closed form {curvature:.6f}")
print(f"final types:    computed {ends[0]:.6f} and {ends[1]:.6f}, closed form 0 and 1")
assert abs(point.traits["x"] - exact) < 1e-6
assert abs(point.hessian[0][0] - curvature) < 1e-5
assert ends == [0, 1]

# %%
# The answer
# ----------
# Not for long. Investment first rises to 0.6. There, mutants that give more and mutants that give less can both
# invade. The population splits into cooperators that invest all they can, and defectors that invest nothing.
