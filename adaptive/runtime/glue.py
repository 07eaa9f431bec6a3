"""Source code for a model's two kernels, written around the user's own functions.

`step` advances the residents. `rare` gives the growth of mutants in a row that `step` has filled in.
Both call the same `environment` and `growth`, and the same text serves every way of running them.

A mutant's own state is its log size, its share in each stage (if it has several) and its carried states.
`rare` reads and writes these as one row of `count` mutants each. It writes first the growth factor or
rate, and then the next values or rates of change of the rest. NaN there marks a mutant that failed.
"""

import itertools
import linecache
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from adaptive.core.anatomy import Anatomy, Kind
from adaptive.core.strategy import Fixed, Strategy, arguments
from adaptive.runtime import faults, native, packing, records
from adaptive.runtime.layout import Layout
from adaptive.runtime.linker import Mode
from adaptive.runtime.packing import Form

_HEADER = "def kernel(xa, pa, qa, wa, oa, count, first, last):"
_SWEEPS = 50


def model_header(anatomy: Anatomy) -> list[float]:
    """The numbers that come before the model's own in its pack: the season, and the actions' bounds."""
    return [anatomy.season or 0.0, *(end for kind in anatomy.species for ends in kind.bounds for end in ends)]


def _lesser(a: float, b: float) -> float:
    return a if a < b else b


def _tuple(parts: Iterable[str]) -> str:
    return "(" + "".join(f"{part}, " for part in parts) + ")"


class _Writer:
    """The parts that both kernels share."""

    def __init__(self, anatomy: Anatomy, layout: Layout, model: Form, mode: Mode) -> None:
        self.anatomy, self.layout, self.model, self.mode = anatomy, layout, model, mode
        self.compiled = mode is Mode.COMPILED
        self.lines: list[str] = []
        self.depth = 0
        self.scope: dict[str, Any] = {
            "__name__": "<adaptive kernel>",  # Not a module of the engine, so fingerprints look into it.
            "F": np.float64,
            "exp": math.exp,
            "log": math.log,
            "nan": math.nan,
            "pointer": native.pointer,
            "view": native.view,
            "dotted": records.dotted,
            "ABSENT": native.ABSENT,
            "TINY": native.TINY,
            "HUGE": native.HUGE,
            "checked_log": faults.checked_log,
            "Fault": faults.Fault,
        }

    def add(self, *lines: str) -> None:
        self.lines += ["    " * self.depth + line for line in lines]

    def name(self, value: Any) -> str:
        """A global of the generated code."""
        name = f"global{len(self.scope)}"
        self.scope[name] = value
        return name

    def record(self, what: str, items: dict[str, str]) -> str:
        return self.name(records.record(what, tuple(items))) + _tuple(items.values())

    def finish(self) -> Any:
        source, file = "\n".join(self.lines) + "\n", "<adaptive kernel>"
        linecache.cache.pop(file, None)
        exec(compile(source, file, "exec"), self.scope)
        return self.scope["kernel"]

    def bound(self, species: int, action: int) -> int:
        """The position of an action's lower bound in the model's pack."""
        return 1 + 2 * (sum(len(kind.actions) for kind in self.anatomy.species[:species]) + action)

    def fields(self, form: Form, slots: Iterable[str], heap: str) -> dict[str, str]:
        source = iter(slots)

        def word(text: str) -> str:
            return self.name(records.word(text))

        return {name: packing.reader(shape, source, heap, word) for name, shape in packing.readable(form)}

    def object(self, form: Form, slots: Iterable[str], heap: str, pack: str, index: str) -> str:
        if not self.compiled:
            return f"{self.name(packing.interpreted_finder(form, self.mode))}({pack}, {index})"
        values = _tuple(["0", *self.fields(form, slots, heap).values()])
        return f"{self.name(packing.compiled_maker(form))}({values})"

    def load_model(self) -> None:
        first = len(model_header(self.anatomy))
        slots = (f"p[{i}]" for i in itertools.count(first))
        heap = f"pa + {8 * (first + self.model.size)}"
        self.add(
            "x, p = pointer(xa), pointer(pa)", f"model = {self.object(self.model, slots, heap, 'pa', '0')}"
        )

    def natural(self, name: str, coordinate: str) -> str:
        """The value of a state that is not a density."""
        if name in self.anatomy.signed:
            return coordinate
        if self.anatomy.continuous:  # Its rate is divided by it, so it must not underflow.
            return f"(exp(max({coordinate}, -600.0)) if {coordinate} > ABSENT else F(0.0))"
        return f"exp({coordinate})"

    def totals(self, tag: str, offset: int) -> dict[str, str]:
        """Read a state: z, its values n, and each type's share s. Return each state's total or mean."""
        anatomy, layout = self.anatomy, self.layout
        for i, name in enumerate(layout.names):
            z = f"z{tag}{i}"
            self.add(f"{z} = F(x[{offset + i}])")
            self.add(f"n{tag}{i} = {f'exp({z})' if layout.density[i] else self.natural(name, z)}")
        found = {}
        for s, kind in enumerate(anatomy.species):
            starts = {k: layout.places[k].state for k in layout.types(s)}
            stages = range(len(kind.stages))
            if len(starts) == 1:
                self.add(f"s{tag}{next(iter(starts))} = 1.0")
            else:
                self.add(f"top = max{_tuple(f'z{tag}{i + j}' for i in starts.values() for j in stages)}")
                for k, i in starts.items():
                    self.add(f"w{k} = {' + '.join(f'exp(z{tag}{i + j} - top)' for j in stages)}")
                self.add(f"whole = {' + '.join(f'w{k}' for k in starts)}")
                self.add(*(f"s{tag}{k} = w{k} / whole" for k in starts))
            for j, name in enumerate((*kind.stages, *kind.carries)):
                weight = "" if j in stages else "s{tag}{k} * "
                found[name] = " + ".join(
                    weight.format(tag=tag, k=k) + f"n{tag}{i + j}" for k, i in starts.items()
                )
        found |= {name: f"n{tag}{layout.variables + j}" for j, name in enumerate(anatomy.variables)}
        found["total"] = " + ".join(found[name] for name in anatomy.densities)
        return found

    def state(self) -> dict[str, str]:
        """Read all of a community that comes before its actions."""
        anatomy, layout = self.anatomy, self.layout
        found = self.totals("", 1)
        found |= {name: f"F(x[{layout.noise + j}])" for j, name in enumerate(anatomy.noise)}
        if anatomy.season is not None:
            found["time"] = "(F(x[0]) % p[0] if p[0] > 0 else F(0.0))"
        past = {
            name: self.record("past", self.totals(f"p{j}_", 1 + (j + 1) * layout.size))
            for j, name in enumerate(anatomy.delays)
        }
        return found | ({"past": self.record("delays", past)} if past else {})

    def own(self, kind: Kind, carried: Sequence[str], ratios: Iterable[str]) -> str:
        items = dict(zip(kind.carries, carried, strict=True))
        if self.anatomy.delays and not kind.structured:
            items["past"] = self.record("delays", dict(zip(self.anatomy.delays, ratios, strict=True)))
        return self.record("lineage", items or {"nothing": "0.0"})

    def environment(self, state: dict[str, str], shared: tuple[int, str] | None = None) -> None:
        """Build the community from the row's actions, or with one action `shared` by a whole species."""
        anatomy, layout = self.anatomy, self.layout
        for k, place in enumerate(layout.places):
            kind, i = anatomy.species[place.species], place.state
            values = [f"F(x[{place.action + j}])" for j in range(len(kind.actions))]
            if shared and shared[0] == place.species:
                values = [f"F({shared[1]}[{j}])" for j in range(len(kind.actions))]
            self.add(f"a{k} = {self.action(kind, values)}")
            carried = [f"n{i + j}" for j in range(len(kind.stages), kind.width)]
            self.add(
                f"o{k} = {self.own(kind, carried, (f'exp(zp{j}_{i} - z{i})' for j in range(len(anatomy.delays))))}"
            )
            stages = {name: f"n{i + j}" for j, name in enumerate(kind.stages)}
            parts = {
                "density": " + ".join(stages.values()),
                "share": f"s{k}",
                "action": f"a{k}",
                "own": f"o{k}",
            }
            self.add(f"t{k} = {self.record('type', parts | stages)}")
        groups = {
            kind.name if len(anatomy.species) > 1 else "types": _tuple(f"t{k}" for k in layout.types(s))
            for s, kind in enumerate(anatomy.species)
        }
        community = self.record("community", state | groups)
        self.add(
            f"env = dotted(model.environment({community}))"
            if anatomy.defines("environment")
            else f"env = {community}"
        )

    def action(self, kind: Kind, values: Sequence[str]) -> str:
        return self.record("action", dict(zip(kind.actions, values, strict=True)) or {"nothing": "0.0"})

    def unpack(self, names: Sequence[str], targets: Iterable[str], call: str) -> None:
        self.add(f"{_tuple(targets)} = {self.name(records.unpacker(tuple(names)))}({call})")

    def growth(self, kind: Kind, action: str, own: str) -> list[list[str]]:
        """Evaluate growth, and return the names of the entries of its matrix."""
        call = f"model.{kind.growth}({action}, env{f', {own}' if kind.takes_own else ''})"
        size = len(kind.stages)
        entries = [[f"g{i}_{j}" for j in range(size)] for i in range(size)]
        if kind.structured:
            self.add(
                f"{_tuple(itertools.chain(*entries))} = {self.name(records.matrix_unpacker(size))}({call})"
            )
        else:
            self.unpack([kind.growth], entries[0], call)
        return entries

    def negative(self, entries: list[list[str]]) -> str:
        """A test for a matrix entry that would make a density negative."""
        moving = (
            g
            for i, row in enumerate(entries)
            for j, g in enumerate(row)
            if i != j or not self.anatomy.continuous
        )
        return " | ".join(f"({g} < 0)" for g in moving)

    def cues(self) -> None:
        values = {name: f"F(x[{self.layout.cues + j}])" for j, name in enumerate(self.anatomy.cues)}
        self.add(f"cues = {self.record('cues', values or {'nothing': '0.0'})}")

    def decide(self, s: int, strategy: Strategy, slots: Iterable[str], heap: str, index: str) -> list[str]:
        """Evaluate a strategy, and return the names of its actions."""
        kind, form = self.anatomy.species[s], packing.form_of(strategy)
        names = [f"act{j}" for j in range(len(kind.actions))]
        if isinstance(strategy, Fixed):
            self.add(
                *(f"{n} = {v}" for n, v in zip(names, self.fields(form, slots, heap).values(), strict=True))
            )
            return names
        traits = {} if isinstance(form.code, type) else self.fields(form, slots, heap)
        given = {"cues": "cues", "model": "model", "game": f"make_game{s}"}
        passed = ", ".join(
            f"{name}={traits[name] if role == 'trait' else given.get(role, f'cues.{name}')}"
            for name, role in arguments(strategy, self.anatomy).items()
        )
        rule = (
            f"{self.object(form, slots, heap, 'qa', index)}.act"
            if isinstance(form.code, type)
            else self.name(form.code)
        )
        self.unpack(kind.actions, names, f"{rule}({passed})")
        return names

    def allowed(self, s: int, j: int, value: str) -> str:
        low, high = f"p[{self.bound(s, j)}]", f"p[{self.bound(s, j) + 1}]"
        return f"(({value} >= {low} - 1e-12 * ({high} - {low})) & ({value} <= {high} + 1e-12 * ({high} - {low})))"

    def fail(self, problem: str, subject: str, value: str, who: str = "None") -> str:
        """A statement that ends the kernel; interpreted, with what is needed to explain why."""
        if self.compiled:
            return f"return {native.WIDE if problem == 'negative' and not self.anatomy.continuous else native.FAULT}"
        return f"raise Fault({problem!r}, {subject!r}, {value}, {who})"

    def games(self, species: Iterable[int]) -> dict[int, str]:
        """Define, for strategies that reason about the model, what follows if a whole species acts alike.

        A game has `low`, `high`, `environment(action)` and `growth(action, environment)`.
        """
        made = {}
        for s in species:
            kind = self.anatomy.species[s]
            writer = _Writer(self.anatomy, self.layout, self.model, self.mode)
            writer.add("class kernel:")
            for header in ("environment(self, chosen)", "growth(self, chosen, env)"):
                writer.depth = 1
                writer.add(f"def {header}:")
                writer.depth = 2
                writer.add("xa, pa = self.xa, self.pa")
                writer.load_model()
                if header.startswith("environment"):
                    writer.environment(writer.state(), (s, "chosen"))
                    writer.add("return env")
                else:
                    action = writer.action(kind, [f"F(chosen[{j}])" for j in range(len(kind.actions))])
                    writer.add(f"return {writer.growth(kind, action, '')[0][0]}")
            cls, fields = writer.finish(), ("xa", "pa", "low", "high")
            low, high = (
                _tuple(f"F(p[{self.bound(s, j) + end}])" for j in range(len(kind.actions))) for end in (0, 1)
            )
            if self.compiled:
                maker = packing.compiled_maker(Form(cls, tuple((name, ("float",)) for name in fields)))
                made[s] = f"{self.name(maker)}((0, xa, pa, {low}, {high}))"
            else:
                game = type(
                    "Game", (packing.interpreted_class(cls, self.mode), records.record("game", fields)), {}
                )
                made[s] = f"{self.name(game)}(xa, pa, {low}, {high})"
            self.add(f"make_game{s} = {made[s]}")
        return made

    def plays(self, strategy: Strategy) -> bool:
        return not isinstance(strategy, Fixed) and "game" in arguments(strategy, self.anatomy).values()


class StepWriter(_Writer):
    """The kernel that advances the residents: `out` is the next state of a map, or a flow's rate of change."""

    def write(self, residents: Sequence[Strategy]) -> Any:
        anatomy, layout = self.anatomy, self.layout
        self.add(_HEADER)
        self.depth = 1
        self.load_model()
        self.add("q, out = pointer(qa), pointer(oa)")
        state = self.state()
        targets = [f"x[{layout.cues + j}]" for j in range(len(anatomy.cues))]
        if not anatomy.defines("cues"):
            self.add(
                *(f"{target} = {state[name]}" for target, name in zip(targets, anatomy.cues, strict=True))
            )
        elif targets:
            self.unpack(anatomy.cues, targets, f"model.cues({self.record('community', state)})")
        self.cues()
        self._actions(residents)
        self.environment(state)
        for k in range(len(layout.places)):
            self._advance(k)
        if anatomy.variables:
            self._change(anatomy.variables, layout.variables, "model.update(env)")
        self.add("return 0")
        return self.finish()

    def _present(self, k: int) -> str:
        place = self.layout.places[k]
        stages = range(len(self.anatomy.species[place.species].stages))
        return " or ".join(f"z{place.state + j} > ABSENT" for j in stages)

    def _actions(self, residents: Sequence[Strategy]) -> None:
        places = self.layout.places
        offsets = [0, *itertools.accumulate(packing.form_of(strategy).size for strategy in residents)]
        players = [k for k, strategy in enumerate(residents) if self.plays(strategy)]
        games = self.games(sorted({places[k].species for k in players}))
        for place in places:
            for j in range(len(self.anatomy.species[place.species].actions)):
                low = self.bound(place.species, j)
                self.add(f"x[{place.action + j}] = 0.5 * (p[{low}] + p[{low + 1}])")

        def act(k: int) -> None:
            s = places[k].species
            if not self.anatomy.species[s].actions:
                return
            self.add(f"if {self._present(k)}:")
            self.depth += 1
            slots = (f"q[{i}]" for i in itertools.count(offsets[k]))
            for j, value in enumerate(self.decide(s, residents[k], slots, f"qa + {8 * offsets[-1]}", str(k))):
                name, slot = self.anatomy.species[s].actions[j], f"x[{places[k].action + j}]"
                self.add(f"if not {self.allowed(s, j, value)}: {self.fail('action', name, value, str(k))}")
                if k in players and len(games) > 1:
                    span = f"(p[{self.bound(s, j) + 1}] - p[{self.bound(s, j)}])"
                    self.add(f"moved = max(moved, abs({value} - {slot}) / {span})")
                self.add(f"{slot} = {value}")
            self.depth -= 1

        for k in range(len(residents)):
            if k not in players:
                act(k)
        if len(games) > 1:  # Each replies to the others, until none has reason to move.
            self.add(f"for sweep in range({_SWEEPS}):", "    moved = 0.0")
            self.depth += 1
        for k in players:
            act(k)
        if len(games) > 1:
            self.add(
                "if moved < 1e-9: break", f"if sweep == {_SWEEPS - 1}: {self.fail('replies', '', 'moved')}"
            )
            self.depth -= 1

    def _advance(self, k: int) -> None:
        place = self.layout.places[k]
        kind, i = self.anatomy.species[place.species], place.state
        stages = range(len(kind.stages))
        self.add(
            *(
                f"out[{i + j}] = {'0.0' if self.anatomy.continuous else f'z{i + j}'}"
                for j in range(kind.width)
            )
        )
        self.add(f"if {self._present(k)}:")
        self.depth += 1
        g = self.growth(kind, f"a{k}", f"o{k}")
        if kind.structured:
            least = f"min{_tuple(e for a in stages for b, e in enumerate(g[a]) if a != b or not self.anatomy.continuous)}"
            self.add(f"if {self.negative(g)}: {self.fail('negative', kind.growth, least)}")
        if self.anatomy.continuous:
            for a in stages:
                inflow = [f"{g[a][b]} * exp(z{i + b} - z{i + a})" for b in stages if b != a]
                self.add(f"if z{i + a} > ABSENT:", f"    rate = {' + '.join([g[a][a], *inflow])}")
                self._rate(i + a, kind.growth, 1)
        elif kind.structured:
            self.add(f"top = max{_tuple(f'z{i + b}' for b in stages)}")
            for a in stages:
                self.add(f"value = {' + '.join(f'{g[a][b]} * exp(z{i + b} - top)' for b in stages)}")
                self._logarithm(i + a, "top", kind.growth)
        else:
            self.add(f"value = {g[0][0]}")
            self._logarithm(i, f"z{i}", kind.growth)
        if kind.carries:
            self._change(kind.carries, i + len(kind.stages), f"model.{kind.carry}(a{k}, env, o{k})")
        self.depth -= 1

    def _change(self, names: Sequence[str], first: int, call: str) -> None:
        self.unpack(names, (f"v{j}" for j in range(len(names))), call)
        for j, name in enumerate(names):
            i, signed = first + j, name in self.anatomy.signed
            if signed or self.anatomy.continuous:
                self.add(f"rate = v{j}" if signed else f"rate = v{j} / n{i} if z{i} > ABSENT else 0.0")
                self._rate(i, name, 0)
            else:
                self.add(f"value = v{j}")
                self._logarithm(i, "0.0", name)

    def _rate(self, i: int, subject: str, indent: int) -> None:
        lines = (f"if not abs(rate) < HUGE: {self.fail('number', subject, 'rate')}", f"out[{i}] = rate")
        self.add(*("    " * indent + line for line in lines))

    def _logarithm(self, i: int, base: str, subject: str) -> None:
        if self.mode is Mode.EXTENDED:
            self.add(f"out[{i}] = max({base} + checked_log(value, {subject!r}), ABSENT)")
        else:
            self.add(f"if TINY < value < HUGE: out[{i}] = {base} + log(value)")
            self.add(f"elif value == 0 and z{i} <= ABSENT: out[{i}] = ABSENT", f"else: return {native.WIDE}")


class RareWriter(_Writer):
    """The kernel for rare mutants of one form. In EXTENDED mode a map's factor is given as its logarithm."""

    def write(self, species: int, mutant: Strategy) -> Any:
        self.add("def surroundings(xa, pa):")
        self.depth = 1
        self.load_model()
        self.environment(self.state())
        self.cues()
        self.add("return env, cues")
        self.depth = 0
        self.add("surroundings.apart = True", "def grow(model, here, xa, pa, qa, wa, oa, count, j):")
        self.depth = 1
        self._grow(species, mutant)
        self.depth = 0
        self.add(_HEADER)
        self.depth = 1
        self.load_model()
        self.add("out = pointer(oa)")
        if not (self.anatomy.continuous or self.anatomy.driven(species) or self.mode is Mode.EXTENDED):
            self._block()
        self.add("here = surroundings(xa, pa)", "for j in range(first, last):")
        self.add("    out[j] = grow(model, here, xa, pa, qa, wa, oa, count, j)", "return 0")
        return self.finish()

    def _block(self) -> None:
        """With `own` not 0, multiply the factors of DEPTH rows in registers; NaN if any is too small to trust."""
        rows = [f"xa + {8 * self.layout.width * k}" for k in range(native.DEPTH)]
        self.add("if wa:", *(f"    here{k} = surroundings({row}, pa)" for k, row in enumerate(rows)))
        self.add("    for j in range(first, last):")
        self.depth += 2
        self.add("product = least = grow(model, here0, xa, pa, qa, wa, oa, count, j)")
        for k, row in list(enumerate(rows))[1:]:
            self.add(f"factor = grow(model, here{k}, {row}, pa, qa, wa, oa, count, j)")
            self.add("product, least = product * factor, lesser(least, factor)")
        self.add(f"out[j] = product if least > {native.SAFE} else nan")
        self.depth -= 2
        self.add("    return 0")
        self.scope["lesser"] = _lesser

    def _grow(self, species: int, mutant: Strategy) -> None:
        anatomy, kind = self.anatomy, self.anatomy.species[species]
        self.add("env, cues = here", "p, q, own, out = pointer(pa), pointer(qa), pointer(wa), pointer(oa)")
        self.games([species] if self.plays(mutant) else [])
        slots = (f"q[{i} * count + j]" for i in itertools.count())
        values = self.decide(species, mutant, slots, f"qa + {8 * packing.form_of(mutant).size} * count", "j")
        checks = (
            [] if isinstance(mutant, Fixed) else [self.allowed(species, j, v) for j, v in enumerate(values)]
        )
        if not self.compiled:
            for check, name, value in zip(checks, kind.actions, values, strict=False):
                self.add(f"if not {check}: {self.fail('action', name, value, 'j')}")
        shares = len(kind.stages) if kind.structured else 0
        width = 1 + shares + len(kind.carries)
        if anatomy.driven(species):
            self.add(*(f"w{i} = F(own[{i} * count + j])" for i in range(width)))
            self.add(
                *(f"c{i} = {self.natural(name, f'w{1 + shares + i}')}" for i, name in enumerate(kind.carries))
            )
            ratios = (f"exp(own[{(d + 1) * width} * count + j] - w0)" for d in range(len(anatomy.delays)))
            self.add(f"mine = {self.own(kind, [f'c{i}' for i in range(len(kind.carries))], ratios)}")
        else:
            self.add(f"mine = {self.own(kind, [], ['1.0'] * len(anatomy.delays))}")
        self.add(f"action = {self.action(kind, values)}")
        g = self.growth(kind, "action", "mine")
        if kind.structured:
            checks.append(self._stages(kind, g))
        else:
            self.add(f"value = {g[0][0]}")
        checks += self._carried(kind, 1 + shares)
        if self.mode is Mode.EXTENDED and not anatomy.continuous:
            self.add(f"return checked_log(value, {kind.growth!r})")
        else:
            if not self.compiled and anatomy.continuous:
                self.add(f"if not value < HUGE: {self.fail('number', kind.growth, 'value')}")
            self.add(f"return value if {' & '.join(checks)} else nan" if checks else "return value")

    def _stages(self, kind: Kind, g: list[list[str]]) -> str:
        stages = range(len(kind.stages))
        self.add(f"wrong = {self.negative(g)}")
        if not self.compiled:
            self.add(f"if wrong: {self.fail('negative', kind.growth, f'min{_tuple(itertools.chain(*g))}')}")
        self.add(*(f"u{a} = {' + '.join(f'{g[a][b]} * w{1 + b}' for b in stages)}" for a in stages))
        self.add(
            f"value = ({' + '.join(f'u{a}' for a in stages)}) / ({' + '.join(f'w{1 + a}' for a in stages)})"
        )
        for a in stages:
            share = (
                f"u{a} - value * w{1 + a}"
                if self.anatomy.continuous
                else f"u{a} / value if value > 0 else w{1 + a}"
            )
            self.add(f"out[{1 + a} * count + j] = {share}")
        return "(not wrong)"

    def _carried(self, kind: Kind, first: int) -> list[str]:
        if not kind.carries:
            return []
        self.unpack(
            kind.carries,
            (f"v{i}" for i in range(len(kind.carries))),
            f"model.{kind.carry}(action, env, mine)",
        )
        for i, name in enumerate(kind.carries):
            if name not in self.anatomy.signed:
                logarithm = f"checked_log(v{i}, {name!r})" if self.mode is Mode.EXTENDED else f"log(v{i})"
                self.add(
                    f"v{i} = v{i} / c{i}"
                    if self.anatomy.continuous
                    else f"v{i} = max({logarithm}, ABSENT) if v{i} == v{i} and v{i} >= 0 else {logarithm}"
                )
            if self.mode is Mode.EXTENDED:
                self.add(f"if not abs(v{i}) < HUGE: {self.fail('number', name, f'v{i}')}")
            self.add(f"out[{first + i} * count + j] = v{i}")
        return [f"(abs(v{i}) < HUGE)" for i in range(len(kind.carries))]
