"""Decide which of a model's kernels are compiled, and keep their addresses.

A kernel is named by a key: its name in `_RECIPES`, followed by the arguments of its builder. The address 0 means that
the kernel isn't compiled, and that the interpreter must do its work.
"""

import contextvars
import uuid
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from adaptive.compiler.backend.addresses import JIT, address
from adaptive.compiler.backend.cache import kernel_address, load_cached_text, save_cached_text
from adaptive.compiler.engine.replay import RecordTable
from adaptive.compiler.layout.objects import methods_of
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.compiler.layout.row import Layout, View
from adaptive.compiler.layout.row_tables import Tables
from adaptive.compiler.model import randomness
from adaptive.compiler.model.block_kernels import orbits_kernel, products_kernel, projections_kernel
from adaptive.compiler.model.interpreter import Interpreter
from adaptive.compiler.model.kernel_parts import KernelParts
from adaptive.compiler.model.kernels import cues_kernel, mutants_kernel, residents_kernel
from adaptive.compiler.model.readers import Readers
from adaptive.compiler.model.rule_kernel import rule_kernel
from adaptive.compiler.translate import compile_errors
from adaptive.compiler.translate.linker import Mode
from adaptive.core.errors import InterpretedWarning
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Function
from adaptive.core.user_code import names_in
from adaptive.runtime.fingerprint import Fingerprint

interpret_only = contextvars.ContextVar("distrusted", default=False)
"""True while an analysis is repeated with the user's code in Python, after the audit has found a mismatch."""

_MAX_COMPILED_LENGTH = 64
"""A model is always worth compiling if no species has more stages than this, and no variable has more classes.

With longer arrays, the overhead of NumPy's calls is small beside their work. Compiling then pays only for loops that
are written in Python, or for the tens of thousands of steps that each resident needs in a random environment.
"""


class _Recipe(NamedTuple):
    """How to make one kind of kernel.

    build: returns the kernel, given the `KernelParts` and the items of the kernel's key that follow its name.
    argument_count: the number of integers that the kernel takes.
    """

    build: Callable[..., Any]
    argument_count: int


_RECIPES = {
    "cues": _Recipe(cues_kernel, argument_count=2),
    "residents": _Recipe(residents_kernel, argument_count=5),
    "mutants": _Recipe(mutants_kernel, argument_count=9),
    "products": _Recipe(products_kernel, argument_count=6),
    "projections": _Recipe(projections_kernel, argument_count=7),
    "orbits": _Recipe(orbits_kernel, argument_count=8),
    "rule": _Recipe(rule_kernel, argument_count=8),
}


def warn_interpreted(reason: str) -> None:
    """Warn that the user's code runs as plain Python. `reason` is the clause with which the message begins."""
    message = f"{reason}, so it runs as plain Python. The results are right, but it is many times slower."
    warnings.warn(message, InterpretedWarning, stacklevel=3)


class Compiler:
    """The kernels and other caches that one analysis shares among all its values of the model's parameters.

    Each analysis has a new one, and so notices any edit of the user's code.

    trusted: whether the user's code may be compiled. By default it may, unless numba is off or `interpret_only` is set.
    quiet: whether to leave out the warning that is otherwise given, once, if some code can't be compiled.
    """

    def __init__(self, trusted: bool | None = None, quiet: bool = False) -> None:
        if trusted is None:
            trusted = JIT and not interpret_only.get()
        self.trusted = trusted
        self.interpreted = not trusted
        """Whether any kernel that has been asked for so far runs in Python."""
        self._quiet = quiet
        self._addresses: dict[Any, int] = {}
        self._model_fingerprints: dict[Any, Fingerprint] = {}
        self._readers: dict[Any, Readers] = {}
        self._generators: dict[Any, list[Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Send a worker an empty and quiet compiler, since addresses are valid only in this process."""
        return Compiler, (self.trusted, True)

    def readers(self, spec: ModelSpec) -> Readers:
        """Return the interpreter's readers for a model. Models that differ only in their values share them."""
        if spec.structure_key not in self._readers:
            self._readers[spec.structure_key] = Readers(View(spec))
        return self._readers[spec.structure_key]

    def generators_of(self, owner: Any) -> list[Any]:
        """Return the random generators that a model or strategy might draw from, cached for its class or function."""
        code = owner._function if isinstance(owner, Function) else type(owner)
        if code not in self._generators:
            self._generators[code] = randomness.generators_of(owner)
        return self._generators[code]

    def address(self, model_key: Any, key: tuple[Any, ...], build: Callable[[], Any], silent: bool) -> int:
        """Return the address of the kernel with this `key`, loading or compiling it; or 0 if it can't be compiled.

        model_key: all that compiled code depends on in the model: `ModelSpec.structure_key`, which has its names and
            structure, and the form of its parameters.
        build: returns the kernel as a numba function. It is called only if the cache doesn't have the kernel.
        silent: whether a failure goes without a warning.
        """
        with global_compiler_lock:
            if model_key not in self._model_fingerprints:
                self._model_fingerprints[model_key] = Fingerprint(model_key)
            if (model_key, key) not in self._addresses:
                model_fingerprint = self._model_fingerprints[model_key]
                fingerprint = Fingerprint(model_fingerprint.digest, key)
                fingerprint.files |= model_fingerprint.files
                argument_count = _RECIPES[key[0]].argument_count
                self._addresses[model_key, key] = self._compile(fingerprint, argument_count, build, silent)
        return self._addresses[model_key, key]

    def _compile(self, fingerprint: Fingerprint, argument_count: int, build: Callable[[], Any], silent: bool) -> int:
        """Return the address of the kernel that has this fingerprint; or 0, with a warning, if it can't be compiled.

        Failing takes as long as compiling, so the reason for a failure is cached on disk too.
        """

        def build_unless_known_to_fail() -> Any:
            if known_reason := load_cached_text(compile_errors.failure_digest(fingerprint)):
                raise compile_errors.CachedCompileError(known_reason)
            return build()

        try:
            with warnings.catch_warnings(action="ignore"):
                return kernel_address(fingerprint.digest, argument_count, build_unless_known_to_fail)
        except compile_errors.CachedCompileError as error:
            reason = str(error)
        except Exception as error:
            reason = compile_errors.describe(error)
            if not isinstance(error, MemoryError | OSError):  # These say nothing about the code.
                save_cached_text(compile_errors.failure_digest(fingerprint), reason)
        if not (silent or self._quiet):
            self._quiet = True
            warn_interpreted(f"This code can't be compiled ({reason})")
        return 0


class Program:
    """A model with its parameters, ready to run: compiled where it can be, and through `interpreter` otherwise."""

    def __init__(self, spec: ModelSpec, compiler: Compiler) -> None:
        self.spec = spec
        self.compiler = compiler
        self.pack = Pack([spec.model])
        self.interpreter = Interpreter(spec, compiler.readers(spec), compiler.generators_of)
        self.view = self.interpreter.view
        self.compiles = compiler.trusted and not self.interpreter.may_draw() and self._is_worth_compiling()
        """Whether the model is to be compiled. The attempt may still fail."""
        self.bounds = [np.array(species_spec.bounds, float).reshape(-1, 2).T.copy() for species_spec in spec.species]
        """By species, the lower and the upper bounds of the actions; shape (2, actions)."""
        self.bounds_at = [address(bounds) for bounds in self.bounds]
        self.record = RecordTable(spec.forcing, self.view) if spec.forcing else None
        self.pulse = Program(spec.at_pulse, compiler) if spec.pulses and spec.continuous else None
        """In a flow with pulses, the program of the map that describes a pulse. Otherwise None."""
        self.tried: set[Any] = set()
        """Keys for the checks that have already been run in Python with these parameters, so that none is repeated.

        For example, each form of strategy is tried once in Python before it is compiled.
        """
        self._tables: dict[Any, Tables] = {}
        self._addresses: dict[Any, int] = {}

    def _is_worth_compiling(self) -> bool:
        """True if the model's arrays are short, or it has noise, or one of its methods uses `range` and so loops."""
        spec = self.spec
        lengths = [species_spec.size for species_spec in spec.species] + [spec.length(name) for name in spec.variables]
        if max(lengths) <= _MAX_COMPILED_LENGTH or spec.noise:
            return True
        methods = methods_of(self.pack.form.code).values()
        return any("range" in names_in(function.__code__) for function, _ in methods)

    def tables(self, counts: tuple[int, ...], by_stage: tuple[int, ...] = ()) -> Tables:
        """Return the tables that describe the row of a community with `counts[s]` types of species s.

        `by_stage` has the positions of the types whose strategies see the individual's own stage.
        """
        if (counts, by_stage) not in self._tables:
            # If two threads get here at once, `setdefault` lets both use the same tables.
            self._tables.setdefault((counts, by_stage), Tables(Layout(self.view, counts, by_stage)))
        return self._tables[counts, by_stage]

    def tables_of(self, layout: Layout) -> Tables:
        """Return the tables that describe `layout` to the engine's kernels."""
        return self.tables(layout.counts, tuple(layout.stage_action_offsets))

    def kernel(self, name: str, *arguments: Any, may_draw: bool = False) -> int:
        """Return the address of the kernel whose key is `(name, *arguments)`; or 0 if Python must do its work.

        `may_draw` says that the code might draw random numbers. It then stays in Python, where that is checked.
        """
        key = (name, *arguments)
        if key not in self._addresses:
            # A strategy that acts by stage is called so often that it is worth compiling even if the model is not.
            is_rule_by_stage = name == "rule" and arguments[-1]
            is_wanted = self.compiles or (is_rule_by_stage and self.compiler.trusted)
            kernel = 0
            if is_wanted and not may_draw:
                kernel = self.compiler.address(
                    model_key=(self.spec.structure_key, self.pack.form),
                    key=key,
                    build=lambda: self._build(Mode.COMPILED, *key),
                    silent=self.spec.array_like,
                )
            if not kernel:
                self.compiler.interpreted = True
            self._addresses[key] = kernel
        return self._addresses[key]

    def rule_key(self, species: int, pack: Pack) -> tuple[Any, ...]:
        """Return the key of the kernel that asks the strategies of `pack` for their actions."""
        strategy = pack.instances[0]
        roles = self.interpreter.roles(species, strategy)
        return "rule", species, pack.form, tuple(roles.items()), self.interpreter.by_stage(species, strategy)

    def rule(self, species: int, pack: Pack) -> int:
        """Return the address of the kernel that asks the strategies of `pack` for their actions, or 0."""
        return self.kernel(*self.rule_key(species, pack), may_draw=self.interpreter.may_draw(pack.instances[0]))

    def traced_kernel(self, name: str, *arguments: Any) -> int:
        """Compile a form of the kernel `(name, *arguments)` that records each line's values, and return its address.

        Such a kernel holds addresses of this process, so it is never cached.
        """
        return kernel_address(
            uuid.uuid4().hex,
            _RECIPES[name].argument_count,
            lambda: self._build(Mode.COMPILED_TRACED, name, *arguments),
            kept=False,
        )

    def _build(self, mode: Mode, name: str, *arguments: Any) -> Any:
        """Return the kernel `(name, *arguments)` as a numba function that is yet to be compiled."""
        return _RECIPES[name].build(KernelParts(self.view, self.pack.form, mode), *arguments)
