"""A model told back in words, as the engine reads it, so that a mistake shows."""

import difflib
import inspect

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.mutants import BoundMutants
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError
from adaptive.core.model.base import names_read
from adaptive.core.model.declarations import PULSE, SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Fixed
from adaptive.ecology.orbits import pulses
from adaptive.ecology.orbits.stability import outcomes
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.results.text.phrases import listed

_MOST_LISTED = 8
_MOST_ENTRIES = 3
_ALIKE = 0.75
"""A name this like one of the engine's, by difflib's ratio, may be a slip."""
_TRIED = (0.13, 0.5, 0.91)
"""Where in its range an action is tried, to see whether it has any effect."""
_TIMES = 24
"""How many times of the season that is tried at."""


def in_words(spec: ModelSpec) -> list[str]:
    """What the model's declarations mean."""
    lines = [_time(spec), *(_species(spec, kind) for kind in spec.species)]
    if spec.variables:
        change = "rate of change, not divided by its value" if spec.continuous else "next value"
        whose, are = ("each one's", "are variables") if len(spec.variables) > 1 else ("its", "is a variable")
        lines.append(f"{_some(spec.variables)} {are} of the environment. `update` gives {whose} {change}.")
    if spec.signed:
        lines.append(f"{_some(spec.signed)} may be 0 or negative. Every other state stays positive.")
    if spec.pulses:
        lines.append(_pulses(spec))
    if spec.defines("noise"):
        names = spec.noise[: -1 if spec.resampled else None]
        lines.append(f"`noise` draws {_some(names)} afresh for each {'season' if spec.continuous else 'step'}.")
    if spec.evolves:
        lines.append(_cues(spec))
    return lines


def _some(names: tuple[str, ...]) -> str:
    return listed(list(names)) if len(names) <= _MOST_LISTED else f"{names[0]} to {names[-1]} ({len(names)} in all)"


def _time(spec: ModelSpec) -> str:
    text = "Time is continuous." if spec.continuous else "Time goes in steps."
    if spec.forcing:
        again = "a year of it is drawn at random" if spec.resampled else "it begins again"
        text += f" The record gives {_some(spec.recorded)}. Each time that `time` reaches {spec.season:g}, {again}."
    elif spec.season:
        text += f" `time` runs from 0 to {spec.season:g}, and then the season begins again."
    delays = [f"{value:g} ago (`past.{name}`)" for name, value in spec.delays.items()]
    return text + (f" The model can read the states of {listed(delays)}." if delays else "")


def _species(spec: ModelSpec, kind: SpeciesSpec) -> str:
    who = f"The species {kind.name}" if len(spec.species) > 1 else "The population"
    stages = [f"{name} in {spec.length(name)} classes" if name in spec.meshes else name for name in kind.stages]
    if spec.game:
        text = f"{who} has frequencies and no density. A type spreads if its payoff is above the mean."
    elif kind.structured:
        each = "per unit time" if spec.continuous else "in one step"
        text = (
            f"{who} has the stages {_some(tuple(stages))}. `{kind.growth}` is a {kind.size} × {kind.size} matrix: "
            f"row i, column j is what one individual in stage j gives to stage i {each}."
        )
    else:
        (name,) = kind.stages
        meaning = f"rate of increase per head: d{name}/dt = growth × {name}"
        if not spec.continuous:
            meaning = f"factor of increase: next {name} = growth × {name}"
        text = f"{who} has the density {name}. `{kind.growth}` is a type's {meaning}."
    if kind.carries:
        change = "rate of change" if spec.continuous else "next value"
        text += f" Each lineage carries {_some(kind.carries)}, whose {change} `{kind.carry}` gives."
    actions = [f"{name} from {low:g} to {high:g}" for name, (low, high) in zip(kind.actions, kind.bounds, strict=True)]
    if not actions:
        return f"{text} It has no actions, so it doesn't evolve."
    return f"{text} An individual chooses {listed(actions)}."


def _pulses(spec: ModelSpec) -> str:
    pulse = spec.at_pulse
    changes = []
    kept = list[str]()
    for kind in pulse.species:
        changes += [f"`{kind.growth}` multiplies {_some(kind.stages)}"] if kind.growth else []
        changes += [f"`{kind.carry}` sets {_some(kind.carries)}"] if kind.carry else []
        kept += [*(() if kind.growth else kind.stages), *(() if kind.carry else kind.carries)]
    changes += [f"`{pulse.update}` sets {_some(spec.variables)}"] if pulse.update else []
    kept += () if pulse.update else spec.variables
    times = _some(tuple(f"{time:g}" for time in spec.pulses))
    alone = f" A pulse leaves {_some(tuple(kept))} alone." if kept else ""
    return f"At time {times} of each season, {listed(changes)}.{alone}"


def _cues(spec: ModelSpec) -> str:
    own = tuple(dict.fromkeys(name for kind in spec.species if kind.actions for name in spec.own_cues(kind)))
    seen = [*([_some(spec.cues)] if spec.cues else []), *([f"the individual's own {_some(own)}"] if own else [])]
    hidden = tuple(name for name in (*spec.noise, *spec.recorded) if name not in spec.cues)
    text = f"A strategy may respond to {', and to '.join(seen)}." if seen else "A strategy has no cues to respond to."
    return text + (f" It can't see {_some(hidden)}." if hidden and not spec.defines("cues") else "")


def first_step(study: Study) -> list[str]:
    """What the model does at its start, in numbers that can be checked by hand. It is an error if it fails there."""
    community = Community(study)
    (row,) = community.rows(community.encode(community.start_values()))
    (out,) = outcomes(community, row[None])
    if np.isnan(out).any():
        raise InputError(community.halt(row).reason)
    community.check_halves()
    given = [*study.spec.noise, *study.spec.recorded]
    view = row[community.layout.inputs :]
    values = [*view[: len(study.spec.noise)], *view[community.layout.view.recorded :][: len(study.spec.recorded)]]
    when = "At the start"
    if given:
        when += f", with {_some(tuple(f'{name} = {value:.6g}' for name, value in zip(given, values, strict=True)))}"
    if study.spec.game:
        payoffs = community.residents.response(row)[[place.stages.start for place in community.layout.places]]
        lines = [f"{when}, the residents' payoff is {listed([f'{value:.6g}' for value in payoffs])}."]
    else:
        lines = [f"{when}, {_changes(community, row, out, study.spec.continuous)}."]
    lines += [_column(community, row, s) for s, kind in enumerate(study.spec.species) if kind.structured]
    for pulse in _pulse_rows(community, row)[:_MOST_LISTED]:
        if not np.isnan(after := outcomes(community, pulse[None])[0]).any():
            changes = _changes(community, pulse, after, rates=False)
            lines.append(f"From that state, at the pulse of time {pulse[0]:g}, {changes}.")
    return lines + _idle_actions(community, row) + _idle_methods(study.spec)


def _column(community: Community, row: Array, species: int) -> str:
    """Where most of one stage's individuals go, which shows a matrix that is the wrong way round."""
    spec = community.spec
    kind = community.spec.species[species]
    names: list[str] = []
    for name in kind.stages:
        mesh = spec.meshes.get(name)
        names += [f"{name} at {mesh.axis} {point:.4g}" for point in mesh.points] if mesh else [name]
    source = (kind.size - 1) // 2
    column = community.residents.matrix(community.layout.types(species)[0], row) @ (np.arange(kind.size) == source)
    largest = sorted(i for i in np.argsort(-abs(column))[:_MOST_ENTRIES] if column[i])
    gifts = listed([f"{column[i]:.4g} to {names[i]}" for i in largest]) or "nothing to any stage"
    more = ", and less to others" if np.count_nonzero(column) > len(largest) else ""
    return f"There, one individual in {names[source]} gives {gifts}{more}."


def _idle_methods(spec: ModelSpec) -> list[str]:
    """A sentence on each method that nothing calls, and whose name is nearly one that the engine would."""
    own = [name for kind in spec.species for name in (kind.growth, kind.carry)]
    known = [*own, "update", *(PULSE + name for name in (*own, "update")), "environment", "cues", "noise", "history"]
    read = names_read(spec.model)
    idle = [name for name in dir(spec.model) if inspect.isfunction(getattr(type(spec.model), name, None))]
    return [
        f"Nothing calls the method `{name}`. Did you mean `{near}`?"
        for name in idle
        if name not in (*known, *read)
        for near in difflib.get_close_matches(name, known, n=1, cutoff=_ALIKE)
    ]


def _pulse_rows(community: Community, row: Array) -> Array:
    times = np.array(community.spec.pulses)
    rows = pulses.marked(community, times, times)
    rows[:, 1 : community.layout.inputs] = row[1 : community.layout.inputs]
    return rows


def _changes(community: Community, row: Array, out: Array, rates: bool) -> str:
    layout = community.layout
    z = row[1 : 1 + community.layout.size]
    before = {name: float(values[0]) for name, values in community.observe(row[None]).items()}
    if not rates:
        after = community.observe(community.rows(out))
        return listed([f"{name} goes from {value:.6g} to {after[name][0]:.6g}" for name, value in before.items()])
    natural = np.where(layout.logged, np.exp(np.where(layout.logged, z, ABSENT)), 1.0) * out
    parts = []
    for name, states in community.spec.summaries(each_stage=False).items():
        places = np.concatenate([layout.where[state] for state in states], axis=1)
        rate = natural[places].sum() / (1 if layout.density[places].all() else len(places))
        parts.append(f"{name} = {before[name]:.6g} changes at the rate {rate:.6g}")
    return listed(parts)


def _idle_actions(community: Community, row: Array) -> list[str]:
    """A sentence on each action that changes nothing at the start, at any time of the season."""
    spec = community.spec
    idle = []
    rows = np.repeat(row[None], _TIMES if spec.season or spec.noise else 1, axis=0)
    times = np.linspace(0, spec.season or 0, len(rows), endpoint=False)
    rows[:, 0] = times if spec.continuous else np.floor(times)
    if spec.noise:
        rows[:, community.layout.noise] = community.study.noise.draw(0, len(rows))
    rows = np.concatenate([rows, _pulse_rows(community, row)[:_TIMES]])
    for s, kind in enumerate(spec.species):
        bounds = dict(zip(kind.actions, kind.bounds, strict=True))
        usual = {name: low + _TRIED[1] * (high - low) for name, (low, high) in bounds.items()}
        for name, (low, high) in bounds.items():
            tried = (Fixed(**usual | {name: low + share * (high - low)}) for share in _TRIED)
            first, *others = (_mutant_outcomes(community, s, mutant, rows) for mutant in tried)
            if all(np.array_equal(first, other) for other in others):
                idle.append(f"At the start, an individual's own {name} has no effect on its growth. Is that meant?")
    return idle


def _mutant_outcomes(community: Community, species: int, mutant: Fixed, rows: Array) -> Array:
    rare = BoundMutants(community.study.program, community.layout, species, Pack([mutant]))
    found = []
    for row in rows.copy():
        found.append(rare.response(row) if community.residents.fill(row) else np.full(rare.species_spec.width, np.nan))
    return np.array(found)
