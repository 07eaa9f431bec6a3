"""The resident types, bound to the kernels that advance them."""

import contextlib
import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import OK, address, array_at, invoke
from adaptive.compiler.engine import resident_step
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.return_values import STARVED
from adaptive.compiler.model import randomness
from adaptive.compiler.model.audit import Comparison, compare
from adaptive.compiler.model.by_stage_buffers import Staging, audited_cues
from adaptive.compiler.model.by_stage_interpreter import StageInterpreter
from adaptive.compiler.model.faults import Failure, Fault, examine
from adaptive.compiler.model.interpreter import ONE_AT_A_TIME, callback, forgivingly, handle_of, raise_pending
from adaptive.compiler.model.program import Program
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError
from adaptive.core.strategy import Fixed, Strategy

NO_GAME = "`best-reply` can't be used beside a resident that sees the individual's own stage. Try `derive`."
RATE_FLOOR = 1e-12
"""A rate is a difference of larger terms, so compiled code and Python may differ this much by rounding."""


class Member(NamedTuple):
    """One resident type."""

    species: int
    strategy: Strategy


class BoundResidents:
    """`stepper` is what the solvers need. It has room to work of its own, so only one thread may use it at a time.

    `bind` makes it: first without the user's compiled code if that is still to be tried, and then with it.
    The types of species that are `absent` throughout still choose their actions.
    """

    def __init__(
        self, program: Program, members: Sequence[Member], counts: tuple[int, ...], absent: Collection[int] = ()
    ) -> None:
        self._absent = absent
        self.program = program
        self.members = members
        self._interpreter = program.interpreter
        by_stage = tuple(k for k, member in enumerate(members) if program.interpreter.by_stage(*member))
        spec = program.spec
        tables = program.tables(counts, by_stage)
        self.layout = layout = tables.layout
        self._staging = Staging(program, tables)
        if by_stage:
            self._interpreter = StageInterpreter(program.interpreter, layout)
        self._view_width = layout.width - layout.inputs
        types = len(members)
        numbers = [spec.season or 0.0]
        for species, strategy in members:
            kind = spec.species[species]
            if isinstance(strategy, Fixed):
                numbers += [strategy._actions[name] for name in kind.actions]
            else:
                numbers += [(low + high) / 2 for low, high in kind.bounds]
        self._numbers = np.array(numbers)
        self._room = np.empty(2 * types + layout.size + 2 * self._view_width)
        self._tops = self._room[:types]
        self._weights = self._room[2 * types : 2 * types + layout.size]
        self.packs = {k: Pack([one.strategy]) for k, one in enumerate(members) if not isinstance(one.strategy, Fixed)}
        self._asked = sorted(self.packs, key=self._plays)
        if by_stage and any(map(self._plays, self.packs)):
            raise InputError(NO_GAME)
        self._shape_at = tables.address
        self._alone = tables.alone
        self._pulse = BoundResidents(program.pulse, members, counts, absent) if program.pulse else None

    def bind(self, compiled: bool) -> None:
        """Make `stepper`, with the user's code compiled where it can be, or not at all."""
        program = self.program
        has_cues = bool(self.program.spec.cues) and self.program.spec.defines("cues")
        rules = [self._rule(k, compiled) for k in self._asked]
        self._rules = np.array(rules, np.int64) if rules else None
        playing = {self.members[rule.type].species for rule in rules if rule.plays}
        self._sweeps = resident_step.SWEEPS if len(playing) > 1 else 1
        kernel, residents_at = self._staging.residents() if compiled else (0, 0)
        self.interpreted = not (kernel and all(rule.kernel for rule in rules))
        self.runs_alone = self._alone and not (self.interpreted or has_cues or playing)
        if self._pulse:
            self._pulse.bind(compiled)
        plan = resident_step.ResidentKernelArgs(
            advance=resident_step.advance.address,
            run_alone=resident_step.run_alone.address if self.runs_alone else 0,
            shape_at=self._shape_at,
            model_at=program.pack.address,
            numbers_at=address(self._numbers),
            room_at=address(self._room),
            rules_at=0 if self._rules is None else address(self._rules),
            rules=len(rules),
            sweeps=self._sweeps,
            has_cues=has_cues,
            cues=program.kernel("cues") if compiled and has_cues else 0,
            residents=kernel,
            residents_at=residents_at,
            handle=handle_of(self),
            python_cues=_CUES,
            python_act=_ACT,
            python_residents=_RESIDENTS,
            replay_at=program.replayer.address if program.replayer else 0,
            pulse=self.layout.pulse,
            pulse_at=self._pulse.stepper if self._pulse else 0,
        )
        self._has_cues = has_cues
        self._plan = np.array(plan, np.int64)
        self.stepper: int = address(self._plan)

    def _rule(self, k: int, compiled: bool) -> resident_step.Rule:
        species = self.members[k].species
        kernel = 0
        pack_at = 0
        if compiled:
            weights_at = address(self._weights[self.layout.places[k].stages.start :])
            kernel, pack_at = self._staging.rule(species, self.packs[k], k, weights_at)
        bounds_at = self.program.bounds_at[species]
        always = k in self.layout.choices or species in self._absent
        return resident_step.Rule(k, kernel, pack_at, bounds_at, self._plays(k), always)

    def learn(self, row: Array) -> None:
        """See how the model takes types that act by stage, if there are any."""
        if pulse := self._at_pulse(row):
            pulse.learn(row)
            return
        row = row.copy()
        if isinstance(self._interpreter, StageInterpreter) and self.fill(row):
            with ONE_AT_A_TIME:
                self._interpreter.learn_residents(row[self.layout.inputs :], self._tops, self._weights)

    def _at_pulse(self, row: Array) -> "BoundResidents | None":
        return self._pulse if self._pulse and self.layout.are_pulses(row) else None

    def _plays(self, k: int) -> bool:
        return "outlook" in self._interpreter.roles(*self.members[k]).values()

    def _python_cues(self, view_at: int) -> None:
        self._perceive(array_at(view_at, self._view_width))

    def _perceive(self, view: Array) -> None:
        first = self.layout.view.first_cue
        cues = forgivingly(lambda mode: self._interpreter.cues(view, mode))
        view[first : first + len(cues)] = cues

    def _python_act(self, k: int, view_at: int, out_at: int) -> None:
        actions = self._act(k, array_at(view_at, self._view_width))
        array_at(out_at, len(actions))[:] = actions

    def _act(self, k: int, view: Array) -> Any:
        actions = forgivingly(lambda mode: self._interpreter.act(*self.members[k], view, mode))
        if k not in self.layout.choices:
            return actions
        assert isinstance(self._interpreter, StageInterpreter)
        stages = self.layout.places[k].stages
        return self._interpreter.take_up(k, np.array(actions), self._weights[stages.start : stages.stop], view)

    def _python_residents(self, view_at: int, out_at: int, wide: int) -> None:
        respond = functools.partial(self._respond, array_at(view_at, self._view_width))
        array_at(out_at, self.layout.size)[:] = respond(Mode.WIDE) if wide else forgivingly(respond)

    def _respond(self, view: Array, mode: Mode) -> Array:
        out: Array = self._interpreter.residents(view, self._tops, self._weights, mode)
        return out

    def fill(self, row: Array) -> bool:
        """Fill in a row without advancing it, and say whether that worked."""
        status = invoke(resident_step.advance.address, (self.stepper, address(row), 0, 0))
        raise_pending()
        return status == OK

    def examine(self, row: Array, repeat: bool = False) -> Failure | None:
        """Why Python can't take a step from this row; None if it can. With `repeat`, it must do so alike twice."""
        if pulse := self._at_pulse(row):
            return pulse.examine(row, repeat)
        raise_pending()
        row = row.copy()
        view = row[self.layout.inputs :]
        filled = self.fill(row)

        def run() -> Array:
            if self._has_cues:
                self._perceive(view)
            for k in (k for k in self._asked if self._tops[k] > ABSENT):
                actions = self._act(k, view)
                if not filled:
                    row[self.layout.places[k].actions] = actions
            if not filled and self._sweeps > 1:
                raise Fault("replies", "", math.nan)
            out = forgivingly(functools.partial(self._respond, view))
            if not (np.isfinite(out).all() and (self.program.spec.continuous or (out > 0).all())):
                self._respond(view, Mode.WIDE)
            return out

        with ONE_AT_A_TIME:
            return examine(lambda: randomness.twice(run, []) if repeat else run())

    def response(self, row: Array, time: float | None = None) -> Array:
        """What the model returns for each coordinate, by Python; NaN if it fails. It may be shown any `time`."""
        row = row.copy()
        view = row[self.layout.inputs :]
        filled = self.fill(row)
        if time is not None:
            view[self.layout.view.present + self.layout.view.time] = time
        with ONE_AT_A_TIME, np.errstate(all="ignore"), contextlib.suppress(Exception):
            if filled:
                return forgivingly(functools.partial(self._respond, view))
        return np.full(self.layout.size, math.nan)

    def matrix(self, k: int, row: Array) -> Any:
        """One type's matrix in a row that has been filled in."""
        place = self.layout.places[k]
        view = row[self.layout.inputs :]
        action = row[place.actions]
        own = row[place.actions.stop :][: len(place.coordinates) - len(place.stages)]
        if k in self.layout.choices:
            action = view[self.layout.choices[k] :][: len(place.stages) * len(action)]
        with ONE_AT_A_TIME, np.errstate(all="ignore"):
            return forgivingly(lambda mode: self._interpreter.matrices(place.species, view, mode)(action, own))

    def audit(self, row: Array) -> None:
        """Compare each compiled kernel with Python in this row."""
        if pulse := self._at_pulse(row):
            pulse.audit(row)
            return
        if not (self.program.compiles or self.layout.choices):
            return
        row = row.copy()
        view = row[self.layout.inputs :]
        filled = self.fill(row)
        if self._has_cues:
            compare(self.program, self._cues_comparison(view))
        forms = {(self.members[k].species, self.packs[k].form): k for k in self._asked if self._tops[k] > ABSENT}
        for k in forms.values():
            audit_rule(self.program, self.members[k].species, self.packs[k], 0, view)
        if filled:
            compare(self.program, self._residents_comparison(view))

    def _cues_comparison(self, view: Array) -> Comparison:
        first = self.layout.view.first_cue
        count = len(self.program.spec.cues)

        def compiled(call: Callable[..., object]) -> Array:
            copy = view.copy()
            call(address(copy), self.program.pack.address)
            return copy[first : first + count]

        return Comparison(("cues",), compiled, lambda mode, given: self._interpreter.cues(given(view), mode))

    def _residents_comparison(self, view: Array) -> Comparison:
        def compiled(call: Callable[..., object]) -> Array:
            out = np.zeros(self.layout.size)
            call(address(view), self.program.pack.address, address(self._tops), address(self._weights), address(out))
            return comparable(self.program, out)

        def python(mode: Mode, given: Callable[[Array], Array]) -> Array:
            return comparable(
                self.program, self.program.interpreter.residents(given(view), self._tops, given(self._weights), mode)
            )

        return Comparison(("residents",), compiled, python, RATE_FLOOR * self.program.spec.continuous)


def comparable(program: Program, out: Array) -> Array:
    """A model's output without the marks on starved stages, which Python leaves out where there are many."""
    marked = not program.spec.continuous and any(kind.many_stages for kind in program.spec.species)
    return np.where(out == STARVED, 0.0, out) if marked else out


def audit_rule(program: Program, species: int, pack: Pack, j: int, view: Array) -> None:
    """Compare one compiled strategy of a pack with Python."""
    if program.rule(species, pack):
        for seen in audited_cues(program, species, pack, view):
            _audit_action(program, species, pack, j, seen)


def _audit_action(program: Program, species: int, pack: Pack, j: int, view: Array) -> None:
    count = len(pack.things)
    (low, high) = program.bounds[species]

    def compiled(call: Callable[..., object]) -> Array:
        spare = view.copy()
        actions = np.zeros((len(low), count))
        call(address(spare), program.pack.address, pack.address, address(low), address(actions), count, j, j + 1)
        return actions[:, j] if not math.isnan(actions[0, j]) else np.full(len(low), math.nan)

    def python(mode: Mode, given: Callable[[Array], Array]) -> Array:
        return np.array(program.interpreter.act_once(species, pack.things[j], given(view), mode), float)

    compare(program, Comparison(program.rule_key(species, pack), compiled, python, 1e-9 * (high - low)))


_CUES = callback(BoundResidents._python_cues)
_ACT = callback(BoundResidents._python_act)
_RESIDENTS = callback(BoundResidents._python_residents)
