"""Which of a model's kernels are compiled, and where they are."""

import contextvars
import uuid
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from adaptive.compiler.backend.addresses import JIT, address
from adaptive.compiler.backend.cache import keep_text, kept_text, kernel_address
from adaptive.compiler.engine.fill_view import Replayer
from adaptive.compiler.layout.objects import methods_of
from adaptive.compiler.layout.parameter_pack import Form, Pack
from adaptive.compiler.layout.row import Layout, View
from adaptive.compiler.layout.row_tables import Tables
from adaptive.compiler.model import randomness
from adaptive.compiler.model.interpreter import Interpreter, Readers
from adaptive.compiler.model.kernels import ModelKernels
from adaptive.compiler.translate import compile_errors
from adaptive.compiler.translate.linker import Mode
from adaptive.core.errors import InterpretedWarning
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Function
from adaptive.runtime.fingerprint import Fingerprint, names_in

distrusted = contextvars.ContextVar("distrusted", default=False)
"""Set while an analysis is done again without compiled code, because the audit found that wrong."""

_MOST_COMPILED_STAGES = 64
"""With more, NumPy's calls cost little beside its work. Compiling then pays only for Python's own loops, or for
the tens of thousands of steps that each resident needs in a random environment."""

_ARGUMENTS = {"cues": 2, "residents": 5, "mutants": 9, "products": 6, "projections": 7, "orbits": 8, "rule": 8}


class Compiler:
    """What one analysis compiles, for all its values of the parameters. The code is fingerprinted afresh for each."""

    def __init__(self, trusted: bool | None = None, quiet: bool = False) -> None:
        self.trusted = JIT and not distrusted.get() if trusted is None else trusted
        self.interpreted = not self.trusted
        """Whether any of the user's code runs in Python."""
        self._quiet = quiet
        self._addresses = dict[Any, int]()
        self._models: dict[Any, Fingerprint] = {}
        self._readers: dict[Any, Readers] = {}
        self._generators: dict[Any, list[Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiler, (self.trusted, True)

    def readers(self, spec: ModelSpec) -> Readers:
        if spec.outline not in self._readers:
            self._readers[spec.outline] = Readers(View(spec))
        return self._readers[spec.outline]

    def generators(self, thing: Any) -> list[Any]:
        code = thing._function if isinstance(thing, Function) else type(thing)
        if code not in self._generators:
            self._generators[code] = randomness.generators_of(thing)
        return self._generators[code]

    def address(self, model: Any, key: tuple[Any, ...], build: Callable[[], Any], silent: bool) -> int:
        """A kernel's address, given the model's outline and form; or 0, with one warning, if it won't compile."""
        with global_compiler_lock:
            if model not in self._models:
                self._models[model] = Fingerprint(model)
            if (model, key) not in self._addresses:
                code = Fingerprint(self._models[model].digest, key)
                code.files |= self._models[model].files
                self._addresses[model, key] = self._compile(code, _ARGUMENTS[key[0]], build, silent)
        return self._addresses[model, key]

    def _compile(self, code: Fingerprint, arguments: int, build: Callable[[], Any], silent: bool) -> int:
        def attempt() -> Any:
            """Failing takes as long as compiling, so a failure is kept too."""
            if known := kept_text(compile_errors.filed_under(code)):
                raise compile_errors.KnownError(known)
            return build()

        try:
            with warnings.catch_warnings(action="ignore"):
                return kernel_address(code.digest, arguments, attempt)
        except compile_errors.KnownError as error:
            obstacle = str(error)
        except Exception as error:
            obstacle = compile_errors.describe(error)
            if not isinstance(error, MemoryError | OSError):
                keep_text(compile_errors.filed_under(code), obstacle)
        if not (silent or self._quiet):
            self._quiet = True
            warn_interpreted(f"This code can't be compiled ({obstacle})")
        return 0


def warn_interpreted(reason: str) -> None:
    message = f"{reason}, so it runs as plain Python. The results are right, but it is many times slower."
    warnings.warn(message, InterpretedWarning, stacklevel=3)


class Program:
    """A model with its parameters, ready to run: compiled where it can be, and through `interpreter` otherwise."""

    def __init__(self, spec: ModelSpec, compiler: Compiler) -> None:
        self.spec = spec
        self.compiler = compiler
        self.pack = Pack([spec.model])
        self.interpreter = Interpreter(spec, compiler.readers(spec), compiler.generators)
        self.view = self.interpreter.view
        self.compiles = compiler.trusted and not self.interpreter.draws() and self._repays_compiling()
        self.bounds = [np.array(kind.bounds, float).reshape(-1, 2).T.copy() for kind in spec.species]
        self.bounds_at = [address(ends) for ends in self.bounds]
        self.tried: set[Any] = set()
        """The forms of strategy that have been tried in Python with these parameters."""
        self._tables: dict[Any, Tables] = {}
        self._addresses: dict[Any, int] = {}
        self.replayer = Replayer(spec.forcing, self.view) if spec.forcing else None
        self.pulse = Program(spec.at_pulse, compiler) if spec.pulses and spec.continuous else None
        """The map of which each of a flow's pulses is a step."""

    def tables(self, counts: tuple[int, ...], by_stage: tuple[int, ...] = ()) -> Tables:
        if (counts, by_stage) not in self._tables:
            self._tables.setdefault((counts, by_stage), Tables(Layout(self.view, counts, by_stage)))
        return self._tables[counts, by_stage]

    def tables_of(self, layout: Layout) -> Tables:
        return self.tables(layout.counts, tuple(layout.choices))

    def kernel(self, name: str, *arguments: Any, draws: bool = False) -> int:
        """The address of the kernel that `ModelKernels` makes under this name; 0 if Python must do its work."""
        key = (name, *arguments)
        if key not in self._addresses:
            where = 0
            each_stage = (
                name == "rule" and arguments[-1] and self.compiler.trusted
            )  # It is called too often for Python.
            if (self.compiles or each_stage) and not draws:
                model = (self.spec.outline, self.pack.form)
                silent = self.spec.array_like
                where = self.compiler.address(model, key, lambda: self._build(Mode.COMPILED, *key), silent)
            self.compiler.interpreted |= not where
            self._addresses[key] = where
        return self._addresses[key]

    def rule_key(self, species: int, pack: Pack) -> tuple[Any, ...]:
        roles = self.interpreter.roles(species, pack.things[0])
        return "rule", species, pack.form, tuple(roles.items()), self.interpreter.by_stage(species, pack.things[0])

    def rule(self, species: int, pack: Pack) -> int:
        """The address of the kernel for strategies of this form, or 0."""
        return self.kernel(*self.rule_key(species, pack), draws=self.interpreter.draws(pack.things[0]))

    def traced_kernel(self, name: str, *arguments: Any) -> int:
        """The same kernel, noting its values. It holds addresses of this process, so it isn't cached."""
        return kernel_address(
            uuid.uuid4().hex, _ARGUMENTS[name], lambda: self._build(Mode.COMPILED_TRACED, name, *arguments), kept=False
        )

    def _build(self, mode: Mode, name: str, *arguments: Any) -> Any:
        return getattr(ModelKernels(self.view, self.pack.form, mode), name)(*arguments)

    def _repays_compiling(self) -> bool:
        spec = self.spec
        if max([*(kind.size for kind in spec.species), *map(spec.length, spec.variables)]) <= _MOST_COMPILED_STAGES:
            return True
        return bool(spec.noise) or _loops_in_python(self.pack.form)


def _loops_in_python(form: Form) -> bool:
    return any("range" in names_in(function.__code__) for function, _ in methods_of(form.code).values())
