"""Seeded cases: a generated model with its parameters, a resident and a mutant."""

import importlib.util
import math
import sys
from typing import NamedTuple

import numpy as np

from adaptive import Fixed, Function
from tests.verification.generated.ecologies import Ecology, every_ecology

ECOLOGIES = every_ecology()


class Rule(NamedTuple):
    """A strategy: `name` is "fixed", "none", or one of the functions in the model's file."""

    name: str
    traits: dict

    def strategy(self, module):
        if self.name == "none":
            return "none"
        return Fixed(**self.traits) if self.name == "fixed" else Function(getattr(module, self.name), **self.traits)

    def __str__(self):
        traits = ",".join(f"{name}={value!r}" for name, value in self.traits.items())
        return {"fixed": traits, "none": "none"}.get(self.name, f"'{self.name}({traits})'")


class Case(NamedTuple):
    ecology: Ecology
    parameters: dict
    resident: Rule
    mutant: Rule

    def module(self, folder):
        """Write the model's file in `folder`, and import it. Each class is imported once, and so compiled once."""
        name = f"generated_{self.ecology.name}"
        path = folder / f"{self.ecology.name}.py"
        if not path.exists():
            path.write_text(self.ecology.source())
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, path)
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
        return sys.modules[name]

    def command(self, folder):
        """Return the command that repeats this case."""
        settings = " ".join(f"--set {name}={value!r}" for name, value in self.parameters.items())
        strategies = f"--resident {self.resident} --mutant {self.mutant}"
        return f"adaptive invade {folder / self.ecology.name}.py {strategies} --starts 1 --verify {settings}"


def draw(seed, number):
    """Return one case. The classes are taken in turn, and all else is drawn at random."""
    rng = np.random.default_rng([seed, number])
    ecology = ECOLOGIES[number % len(ECOLOGIES)]
    parameters = _parameters(ecology, rng)
    resident = _resident(ecology, parameters, rng)
    return Case(ecology, parameters, resident, _mutant(ecology, parameters, rng))


def _uniform(rng, low, high):
    return float(f"{rng.uniform(low, high):.3g}")


def _log_uniform(rng, low, high):
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def _parameters(ecology, rng):
    def sometimes(chance, special, usual):
        return special if rng.random() < chance else usual

    is_map = ecology.time == "map"
    period = float(rng.choice([2, 5, 12, 52])) if is_map else _log_uniform(rng, 0.5, 12)
    return {
        "K": sometimes(0.5, 1.0, 10.0 ** int(rng.integers(-9, 10))),
        "T": 1.0 if is_map else sometimes(0.5, 1.0, 10.0 ** int(rng.integers(-9, 10))),
        "births": _log_uniform(rng, 2, 12 if is_map else 6),
        "deaths": _uniform(rng, 0.1, 0.5),
        "cost": _uniform(rng, 0.05, 0.5),
        "slow": sometimes(0.25, _log_uniform(rng, 1e-3, 0.03), _log_uniform(rng, 0.03, 1)),
        "refuge": _uniform(rng, -0.5, 0.9),
        "leaving": _uniform(rng, 0.05, 0.6),
        "settled": sometimes(0.6, 0.0, 0.1),
        "cap": _uniform(rng, 0.6, 1.2),
        "reserve": _uniform(rng, 0.5, 2.0),
        "period": period,
        "swing": _uniform(rng, 0.1, 0.6),
        "opens": _uniform(rng, 0.05, 0.75),
        "width": 1 / period if is_map else _log_uniform(rng, 1 / 700, 0.2),
        "boost": _log_uniform(rng, 0.02, 0.2),
        "choosy": sometimes(0.5, 1.0, 0.0),
        "frost": sometimes(0.5, 0.0, _uniform(rng, 0.1, 0.9)),
        "supply": _uniform(rng, 2, 6),
        "renewal": sometimes(0.15, _log_uniform(rng, 1e-3, 0.1), _uniform(rng, 0.2, 1.0)),
        "attack": _uniform(rng, 0.5, 2.0),
        "lag": _uniform(rng, 0.3, 2.5),
    }


def _resident(ecology, parameters, rng):
    """Return a resident. Some never enter the refuge, and some start to when their density passes a threshold."""
    kind = rng.choice(["fixed", "idle", "rule", "none"], p=[0.4, 0.2, 0.33, 0.07])
    needs_refuge = ecology.life == "stages" and ecology.forcing == "pulses" and parameters["frost"] == 0
    if kind == "none" and ecology.community != "predator":
        return Rule("none", {})
    if kind == "idle" and not needs_refuge:
        return Rule("fixed", {"x": 0.0})
    if kind == "rule":
        low = 0.0 if rng.random() < 0.5 else _uniform(rng, 0.0, 0.4)
        # A flow could slide along a threshold near its usual density, so a resident's threshold lies well below that.
        highest = 1.5 if ecology.time == "map" else 0.35
        return _rule(ecology, parameters, rng, low, _uniform(rng, 0.4, 1.0), highest)
    return Rule("fixed", {"x": _uniform(rng, 0.1, 1.0)})


def _mutant(ecology, parameters, rng):
    if rng.random() < 0.6:
        return Rule("fixed", {"x": _uniform(rng, 0.0, 1.0)})
    return _rule(ecology, parameters, rng, _uniform(rng, 0.0, 1.0), _uniform(rng, 0.0, 1.0), 2.5)


def _rule(ecology, parameters, rng, low, high, highest_threshold):
    name = rng.choice(["by_density", "smoothly", "by_date"] if ecology.seasonal else ["by_density", "smoothly"])
    if name == "by_date":
        at = _uniform(rng, 0.1, 0.8) * parameters["period"] / parameters["T"]
    else:
        at = _uniform(rng, 0.1, highest_threshold) * parameters["K"]
    return Rule(str(name), {"at": at, "low": low, "high": high})
