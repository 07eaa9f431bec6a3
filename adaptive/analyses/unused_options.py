"""Options that an analysis accepts but has no use for. Each is named in a note, so that none is silently ignored."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptive.core.errors import is_span
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.scenario import Scenario, several
from adaptive.core.strategy import Fixed

_SETTLING = ("steps", "transient", "shortcuts")
_LONGER = ("tolerance", "max_steps")
USES: dict[str, tuple[str, ...]] = {
    "attractors": (*_SETTLING, "starts"),
    "simulate": (),
    "cycles": (*_SETTLING, "starts"),
    "equilibria": (*_SETTLING, "starts"),
    "invade": (*_SETTLING, "starts", *_LONGER),
    "pip": (*_SETTLING, "starts", *_LONGER, "jobs", "checkpoint"),
    "ess": (*_SETTLING, "starts", *_LONGER),
    "derive": (*_SETTLING, "starts", *_LONGER),
    "tournament": (*_SETTLING, "starts", *_LONGER, "jobs", "checkpoint"),
    "compete": (*_SETTLING, "starts", *_LONGER),
    "singular": (*_SETTLING, "starts", "jobs"),
    "landscape": (*_SETTLING, "starts", *_LONGER),
    "coexistence": (*_SETTLING, "starts", *_LONGER, "jobs", "checkpoint"),
    "evolve": (*_SETTLING, "checkpoint"),
    "sweep": (*_SETTLING, "starts", "jobs", "checkpoint"),
    "track": (*_SETTLING, "jobs", "checkpoint"),
}
"""The numerical options that each analysis can use. Any can use `progress`, and `seed` if it has anything random."""

_LACKS = {
    **dict.fromkeys(_SETTLING, "runs for its `duration`, and looks for no attractor"),
    "starts": "follows only the scenario's start",
    **dict.fromkeys(_LONGER, "lengthens no averages"),
    "jobs": "shares out no work",
    "checkpoint": "keeps no checkpoint",
}
_FLAGS = {"mutants": "--mutant", "cues": "--cue", "traits": "--trait", "others": "--with", "parameters": "--vary"}
_NO_FLAG = ("shortcuts", "checkpoint", "window", "strategies", "ranges", "singular")
_ASKING_NOTHING = {
    "progress": False,
    "shortcuts": True,
    "by_density": False,
    "log": False,
    "singular": False,
    "assemble": False,
}


def has_individuals(analysis: str, given: Mapping[str, Any]) -> bool:
    if analysis == "invade":
        return given.get("size") is not None
    return analysis == "evolve" and given.get("method") == "individuals"


def uses(analysis: str, given: Mapping[str, Any]) -> tuple[str, ...]:
    """The numerical options that an analysis can use with these arguments."""
    return (*USES[analysis], *(("jobs", "checkpoint") if has_individuals(analysis, given) else ()))


def unused(analysis: str, given: Mapping[str, Any], scenario: Scenario) -> dict[str, str]:
    """Option -> a note, for each of the keyword arguments `given` that can make no difference to this analysis.

    Call it once the analysis has accepted them. An option that only this run's attractors make idle, as an
    equilibrium does `tolerance`, counts as used.
    """
    given = asked(given)
    reasons = {name: f"`{analysis}` {lack}" for name, lack in _LACKS.items() if name not in uses(analysis, given)}
    reasons = _idle_numerical(analysis, given, scenario) | _idle_own(analysis, given, scenario) | reasons
    return {name: no_effect(name, reasons[name]) for name in given if name in reasons}


def asked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that ask for something."""
    return {name: v for name, v in given.items() if v is not None and v is not _ASKING_NOTHING.get(name)}


def no_effect(option: str, reason: str) -> str:
    """The note for an option, by its name in Python and in the command."""
    if option in _NO_FLAG:
        return f"`{option}` has no effect: {reason}."
    flag = _FLAGS.get(option, f"--{option.replace('_', '-')}")
    return f"`{option}` ({flag}) has no effect: {reason}."


def _idle_numerical(analysis: str, given: Mapping[str, Any], scenario: Scenario) -> dict[str, str]:
    spec = scenario._spec
    settings = {**scenario.settings, **given}
    reasons = {}
    if settings.get("tolerance") is None:
        reasons["max_steps"] = "it caps the lengthening that `tolerance` asks for, and there is no `tolerance`"
    if spec.continuous:
        reasons["shortcuts"] = "it applies only to maps"
    if analysis in ("cycles", "compete") and not given.get("attractor"):
        reasons["starts"] = "attractor 0 is the one that the scenario's own start reaches"
    scatters = "starts" in USES[analysis] and "starts" not in reasons and settings.get("starts") != 1
    if not (spec.noise or scatters or _searches_at_random(analysis, given, scenario)):
        reasons["seed"] = f"the model has no noise, and from a single start `{analysis}` draws nothing at random"
    return reasons


def _searches_at_random(analysis: str, given: Mapping[str, Any], scenario: Scenario) -> bool:
    if has_individuals(analysis, given):
        return True
    if analysis == "evolve":
        return given.get("method") == "stochastic"
    if analysis == "sweep":
        return len(_listed(given.get("traits"))) > 1
    if analysis == "singular":  # Newton's method has scattered starts, and is used for several traits.
        return len(_traits(given, scenario)) != 1
    return analysis in ("ess", "derive")


def _idle_own(analysis: str, given: Mapping[str, Any], scenario: Scenario) -> dict[str, str]:
    spec = scenario._spec
    reasons = {}
    if analysis == "simulate" and not spec.continuous:
        reasons["samples"] = "a map is recorded at every step"
    if analysis == "simulate" and "resident" not in given:
        reasons["species"] = "`simulate` runs every species, and no `resident` was given for this one"
    if analysis == "equilibria" and _present_states(spec, {**scenario.start, **given.get("start", {})}) != 2:
        reasons["window"] = "isoclines are drawn only for two states"
    if analysis in ("invade", "evolve") and not has_individuals(analysis, given):
        needed = "a `size`" if analysis == "invade" else "the method `individuals`"
        reasons |= dict.fromkeys(("size", "replicates", "mutation_rate", "turnover"), f"it needs {needed}")
    elif not spec.continuous:
        reasons["turnover"] = "in a map all individuals are replaced at each step"
    if analysis == "evolve" and given.get("method") == "individuals":
        reasons |= dict.fromkeys(
            ("by_density", "assemble"), "among individuals, mutants arise from their parents' births"
        )
    elif analysis == "evolve" and given.get("method") == "stochastic":
        reasons["by_density"] = "the stochastic method's mutants always arise by density"
        reasons["assemble"] = "the stochastic method has only the mutants that arise"
    elif analysis == "evolve" and isinstance(given.get("mutation"), numbers.Real):
        reasons["mutation"] = (
            "one number is the size of random mutants. For the canonical method, give NAME=SD for each trait"
        )
    if analysis == "singular" and _is_coalition(given, scenario):
        reasons |= dict.fromkeys(("grid", "starts", "jobs"), "a coalition is sought only from the residents given")
    if analysis == "sweep" and not given.get("traits"):
        reasons["range"] = "it is the range of the traits that evolve, and none was named"
    if analysis == "sweep" and not any(map(is_span, dict(given.get("parameters", {})).values())):
        reasons["grid"] = "every parameter has its own list of values"
    if action := _replaced_action(analysis, given, scenario):
        reasons["resident"] = f"`{analysis}` gives the resident other values of {action}, which is all that it sets"
    return reasons


def _replaced_action(analysis: str, given: Mapping[str, Any], scenario: Scenario) -> str | None:
    """The species' one action, if the resident only fixes it and the analysis would vary it in any case."""
    varies = analysis in ("pip", "singular", "coexistence") or (analysis == "landscape" and given.get("at") is not None)
    kind = _studied(given, scenario)
    if not varies or "resident" not in given or len(kind.actions) > 1:
        return None
    if analysis == "singular" and _is_coalition(given, scenario):
        return None
    rules = [*several(given["resident"]), *scenario._defaults(kind.name)]
    fixed = all(isinstance(scenario.strategy(rule, kind.name), Fixed) for rule in rules)
    (action,) = kind.actions
    return action if fixed and _traits(given, scenario) in ([action], [f"{kind.name}:{action}"]) else None


def _studied(given: Mapping[str, Any], scenario: Scenario) -> SpeciesSpec:
    return scenario._spec.species[scenario._spec.index(given.get("species"))]


def _residents(given: Mapping[str, Any], scenario: Scenario) -> list[Any]:
    return several(given.get("resident")) or scenario._defaults(_studied(given, scenario).name)


def _is_coalition(given: Mapping[str, Any], scenario: Scenario) -> bool:
    return len(_residents(given, scenario)) > 1


def _traits(given: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """The traits that were named, or else all that might be chosen by default."""
    if named := _listed(given.get("trait") or given.get("traits") or scenario.traits):
        return named
    kind = _studied(given, scenario)
    rules = _residents(given, scenario)
    return list(scenario.strategy(rules[0], kind.name).traits if rules else kind.actions)


def _present_states(spec: ModelSpec, start: Mapping[str, float]) -> int:
    values = spec.start() | dict(start)
    return sum(spec.length(name) for name in spec.states if name in spec.signed or np.any(values[name]))


def _listed(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())
