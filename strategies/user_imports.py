"""The user's modules that a loaded Python file imports.

Each load has its own copies, read from source. So an edit always counts, two folders may each have a `helper.py`,
and an import inside a method works long after the file was loaded.
"""

import builtins
import contextlib
import importlib
import importlib.util
import linecache
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

import psutil

from adaptive.runtime.user_imports import is_users, is_users_spec

_lock = threading.RLock()
_added_to_path: set[str] = set()
"""The folders that loaded files have put on `sys.path` themselves."""


class Neighbours:
    """The `__import__` of one loaded file and of its helpers. `read` gives a source file's bytes."""

    def __init__(self, folder: Path, read: Callable[[Path], bytes]) -> None:
        self._builtins = vars(builtins) | {"__import__": self}
        self._folder = str(folder)
        self._read = read
        self._modules: dict[str, types.ModuleType] = {}
        self._answers: dict[tuple[Any, ...], types.ModuleType] = {}
        self._path_before: list[str] | None = None
        self._loading = False

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = (), level: int = 0
    ) -> types.ModuleType:
        key = (name, tuple(fromlist or ()), level, globals.get("__package__") if level else None)
        if key in self._answers:
            return self._answers[key]
        if self._loading:  # The file's own threads must not wait for the lock, which is held until it has run.
            return builtins.__import__(name, globals, locals, fromlist or (), level)
        with _lock:
            if self._path_before is not None:  # Another import is under way, and may yet fail.
                return builtins.__import__(name, globals, locals, fromlist or (), level)
            with self._importable() if level or self.provides(name.partition(".")[0]) else contextlib.nullcontext():
                self._answers[key] = builtins.__import__(name, globals, locals, fromlist or (), level)
        return self._answers[key]

    def load(self, source: str, file: str, module: types.ModuleType) -> None:
        """Run the file itself. Meanwhile it is in `sys.modules`, where `dataclass` looks a class's module up."""
        with self._importable():
            sys.modules[module.__name__] = module
            self._loading = True
            try:
                self._run(source, file, module)
            finally:
                self._loading = False
                sys.modules.pop(module.__name__, None)

    def provides(self, package: str) -> bool:
        """Whether a top-level name may be that of a helper."""
        if package in self._modules:
            return True
        if package in sys.modules and not is_users(sys.modules[package]):
            return False
        spec = PathFinder.find_spec(package, [self._folder, *sys.path])
        return is_users_spec(spec) and self._is_near(package)

    @contextlib.contextmanager
    def _importable(self) -> Iterator[None]:
        """Let Python's ordinary import machinery see the folder and these modules, for a while."""
        with _lock:
            importlib.invalidate_caches()
            self._path_before = list(sys.path)
            hidden = self._hide_rivals()
            sys.modules.update(self._modules)
            sys.path.insert(0, self._folder)
            others = [finder for finder in sys.meta_path if finder is PathFinder or isinstance(finder, Neighbours)]
            sys.meta_path.insert(sys.meta_path.index(others[0]), self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                with contextlib.suppress(ValueError):
                    sys.path.remove(self._folder)
                _added_to_path.update(self._added())
                self._path_before = None
                self._modules = {name: sys.modules.pop(name) for name in self._modules if name in sys.modules}
                sys.modules.update(hidden)

    def _added(self) -> list[str]:
        before = sys.path if self._path_before is None else self._path_before
        return [entry for entry in sys.path if entry in _added_to_path or entry not in before]

    def _is_near(self, package: str) -> bool:
        return PathFinder.find_spec(package, [self._folder, *self._added()]) is not None

    def _hide_rivals(self) -> dict[str, types.ModuleType]:
        """Set aside the session's modules that have a helper's name, unless they are that helper as it is now."""
        rivals = {name.partition(".")[0] for name in self._modules}
        beside = {path.stem for path in Path(self._folder).glob("*")} - {"__main__"}
        for name, module in list(sys.modules.items()):
            package = name.partition(".")[0]
            if package in beside and is_users(module) and not self._is_current(module):
                rivals.add(package)
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in rivals}

    def _is_current(self, module: types.ModuleType) -> bool:
        if getattr(module, "__file__", None) is None:
            return True
        file = Path(str(module.__file__)).resolve()
        if not (file.is_relative_to(self._folder) and file.exists()):
            return False
        return bool(file.stat().st_mtime < psutil.Process().create_time())

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: Any = None) -> ModuleSpec | None:
        """As a finder on `sys.meta_path`: take over the loading of helpers."""
        parent = name.rpartition(".")[0]
        if parent and parent not in self._modules:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or not is_users_spec(spec) or not self._is_near(name.partition(".")[0]):
            return None
        spec.loader = self  # type: ignore[assignment]
        if spec.submodule_search_locations is not None:  # Those of a bare folder would follow later changes of path.
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """As a loader: an ordinary module will do."""

    def exec_module(self, module: types.ModuleType) -> None:
        """As a loader: run the source. Python's compiled copy misses an edit made within the same second."""
        self._modules[module.__name__] = module
        if file := getattr(module, "__file__", None):
            self._run(importlib.util.decode_source(self._read(Path(file))), file, module)

    def _run(self, source: str, file: str, module: types.ModuleType) -> None:
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        vars(module)["__builtins__"] = self._builtins
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
