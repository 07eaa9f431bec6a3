"""The classes of generated models. Each combines a kind of time, a life history, a forcing and a community.

A class is written out as the source of an ordinary model file, so that a case that fails can be run by the command.
In every class, `K` is the unit of density and `T` that of rates. The action `x` raises both births and deaths, and with
stages it also sends individuals into a refuge.
"""

import itertools
import textwrap
from typing import NamedTuple

TIMES = ("map", "flow", "delay")
LIVES = ("scalar", "stages", "carried")
FORCINGS = ("steady", "seasons", "noise", "pulses")
COMMUNITIES = ("alone", "resource", "predator")

PARAMETERS = {
    "K": "the unit of density",
    "T": "the unit of rates, which is 1 in a map",
    "births": "the greatest rate of births",
    "deaths": "the least rate of deaths",
    "cost": "the deaths that x = 1 adds",
    "slow": "the pace of the refuge, or of the carried reserve",
    "refuge": "the refuge's own rate of growth",
    "leaving": "the rate at which individuals leave the refuge, relative to its pace",
    "settled": "the refuge's starting density, in units of K",
    "cap": "the reserve above which births rise no more",
    "reserve": "the reserve at the start",
    "period": "the length of a season, in units of 1 / T",
    "swing": "the amplitude of the seasons, or of the noise",
    "opens": "the share of the season at which a short window opens",
    "width": "the share of the season for which that window is open",
    "boost": "the births that the window adds, as a share of a season's usual births",
    "choosy": "1 if the window helps only those with x above 0, and so perhaps no resident",
    "frost": "the share of the active stage that survives the season's end",
    "supply": "the resource's level without consumers, in units of K",
    "renewal": "the pace of the resource or of the predator",
    "attack": "the predator's rate of attack",
    "lag": "the delay, in units of 1 / T",
}


class Ecology(NamedTuple):
    """One class of models."""

    time: str
    life: str
    forcing: str
    community: str

    @property
    def name(self):
        return "_".join(self)

    @property
    def density(self):
        """The name of the state that a threshold rule watches."""
        return "A" if self.life == "stages" else "N"

    @property
    def seasonal(self):
        return self.forcing in ("seasons", "pulses") or (self.forcing == "noise" and self.time != "map")

    def source(self):
        """Return the text of a model file, which defines the class `Generated`."""
        base = self.time.capitalize()
        fields = "".join(f"{name}: float = 1.0  # {meaning}\n" for name, meaning in PARAMETERS.items())
        parts = [fields, *_declarations(self), _environment(self), *_life_history(self), *_other_states(self)]
        body = textwrap.indent("\n".join(textwrap.dedent(part).lstrip("\n") for part in parts), "    ")
        return _HEAD.format(base=base) + body + _RULES.format(density=self.density, seasonal=self.seasonal)


_HEAD = """import math
from dataclasses import dataclass

from adaptive import {base}, Species


@dataclass(frozen=True)
class Generated({base}):
"""

_RULES = """

def by_density({density}, at=1.0, low=0.0, high=1.0):
    return high if {density} > at else low


def smoothly({density}, at=1.0, low=0.0, high=1.0):
    return low + (high - low) * {density} / (at + {density})


if {seasonal}:

    def by_date(time, at=1.0, low=0.0, high=1.0):
        return high if time > at else low
"""


def every_ecology():
    """Return each combination of time, life history and forcing, with the three communities taken in turn."""
    combinations = itertools.product(TIMES, LIVES, FORCINGS)
    possible = [(time, life, forcing) for time, life, forcing in combinations if (time, forcing) != ("map", "pulses")]
    return [
        Ecology(time, life, forcing, COMMUNITIES[(TIMES.index(time) + LIVES.index(life) + FORCINGS.index(forcing)) % 3])
        for time, life, forcing in possible
    ]


def _property(name, value):
    return f"@property\ndef {name}(self):\n    return {value}\n"


def _declarations(ecology):
    density = '("A", "D")' if ecology.life == "stages" else '"N"'
    carries = '("q",)' if ecology.life == "carried" else "()"
    start = {ecology.density: "0.3 * self.K"}
    if ecology.life == "stages":
        start["D"] = "self.settled * self.K"
    if ecology.life == "carried":
        start["q"] = "self.reserve"
    if ecology.community == "predator":
        start["P"] = "0.1 * self.K"
        yield f'species = {{"prey": Species({density}, {{"x": (0.0, 1.0)}}, {carries}), "predator": Species("P")}}\n'
    else:
        yield f'density = {density}\ncarries = {carries}\nactions = {{"x": (0.0, 1.0)}}\n'
    if ecology.community == "resource":
        start["R"] = "self.supply * self.K"
        yield 'variables = ("R",)\n'
    yield _property("start", "{" + ", ".join(f'"{name}": {value}' for name, value in start.items()) + "}")
    if ecology.seasonal:
        yield _property("season", "self.period / self.T")
    if ecology.forcing == "pulses":
        yield _property("pulses", "(0.25 * self.season, self.season)")
    if ecology.time == "delay":
        yield 'delays = ("tau",)\n'
        yield _property("tau", "self.lag / self.T")
    if ecology.forcing == "noise":
        yield "def noise(self, rng, n):\n    return dict(year=rng.lognormal(0, self.swing, n))\n"


def _environment(ecology):
    seen = "c.past.tau" if ecology.time == "delay" else "c"
    lines = [f"n = c.{ecology.density} / self.K", f"crowd = {seen}.{ecology.density} / self.K"]
    lines += ["weather = c.year" if ecology.forcing == "noise" else "weather = 1.0", "window = 0.0", "phase = 0.0"]
    if ecology.seasonal:
        lines.append("phase = c.time * self.T / self.period")
    if ecology.forcing == "seasons":
        lines.append("weather += self.swing * math.sin(2 * math.pi * phase)")
        lines.append("window = self.boost / self.width if self.opens <= phase < self.opens + self.width else 0.0")
    lines += {
        "alone": ["food = math.exp(-crowd)", "hunted = 0.0", "other = 0.0"],
        "resource": ["other = c.R / self.K", "food = other / (1 + other) / (1 + 0.3 * crowd)", "hunted = 0.0"],
        "predator": ["other = c.P / self.K", "food = 1 / (1 + crowd)", "hunted = self.attack * other / (1 + n)"],
    }[ecology.community]
    lines.append("hidden = c.D / self.K" if ecology.life == "stages" else "hidden = 0.0")
    names = ("n", "weather", "window", "phase", "food", "hunted", "other", "hidden")
    lines.append("return dict(" + ", ".join(f"{name}={name}" for name in names) + ")")
    return "def environment(self, c):\n" + "".join(f"    {line}\n" for line in lines)


def _life_history(ecology):
    is_map = ecology.time == "map"
    suffix = "_prey" if ecology.community == "predator" else ""
    remembers = ecology.time == "delay" and ecology.life == "scalar"
    own = ", own" if remembers or ecology.life == "carried" else ""
    vigour = "min(own.q, self.cap)" if ecology.life == "carried" else "(0.6 + 0.4 * a.x)"
    parents = " * own.past.tau" if remembers else ""
    returned = {
        (False, False): "self.T * (born - dying)",
        (False, True): """[
            [self.T * (born - dying - 0.5 * a.x), self.T * self.slow * self.leaving],
            [self.T * 0.5 * a.x, self.T * self.slow * (self.refuge - e.hidden - self.leaving)],
        ]""",
        (True, False): "(0.1 + 3 * born) * math.exp(-dying)",
        (True, True): """[
            [(0.1 + 3 * born) * math.exp(-dying) * (1 - 0.5 * a.x), 0.5 * self.slow * self.leaving],
            [0.5 * a.x, math.exp(self.slow * (self.refuge - e.hidden / (1 + e.hidden) - self.leaving))],
        ]""",
    }[is_map, ecology.life == "stages"]
    yield f"""
    def growth{suffix}(self, a, e{own}):
        chance = e.weather + e.window * (a.x if self.choosy > 0 else 1.0)
        born = self.births * {vigour} * chance * e.food{parents}
        dying = self.deaths + self.cost * a.x**2 + e.hunted
        return {returned}
    """
    if ecology.life == "carried":
        change = "self.slow * (0.5 + 1.5 * a.x * (1 + e.food) - own.q)"
        yield f"def carry{suffix}(self, a, e, own):\n    return {'own.q +' if is_map else 'self.T *'} {change}\n"
    if ecology.forcing == "pulses" and ecology.life == "stages":
        yield f"""
        def pulse_growth{suffix}(self, a, e):
            if e.phase < 0.5:
                return [[1.0, 0.8], [0.0, 0.0]]
            return [[self.frost, 0.0], [0.0, 1.0]]
        """
    elif ecology.forcing == "pulses":
        yield f"def pulse_growth{suffix}(self, a, e):\n    return math.exp(-self.swing * e.phase * (1 - 0.5 * a.x))\n"


def _other_states(ecology):
    is_map = ecology.time == "map"
    if ecology.community == "resource":
        if is_map:
            change = "(e.other + self.renewal * (self.supply - e.other)) * math.exp(-self.renewal * e.n)"
        else:
            change = "self.T * self.renewal * (self.supply - e.other - 2 * e.n * e.other / (1 + e.other))"
        yield f"def update(self, e):\n    return self.K * ({change})\n"
    if ecology.community == "predator":
        rate = "self.renewal * (self.attack * e.n / (1 + e.n) - 0.3 - 0.05 * e.other)"
        yield f"def growth_predator(self, a, e):\n    return {f'math.exp({rate})' if is_map else f'self.T * {rate}'}\n"
