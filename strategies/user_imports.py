"""Importing the local modules of a user's Python file.

A local module is one of the user's own source files that lies beside the loaded file, or in a folder that a loaded file
has added to `sys.path`. Each load has private copies of its local modules, read from source. So an edit always counts,
two folders may each have a `common.py`, and an import inside a method works long after the file was loaded.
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

from adaptive.runtime.user_imports import is_users_module, is_users_spec

_lock = threading.RLock()
"""Held while an importer has changed `sys.path`, `sys.modules` and `sys.meta_path`, which all threads share."""

_added_to_path: set[str] = set()
"""The folders that loaded files have put on `sys.path` themselves."""


class PrivateImporter:
    """The replacement for `__import__` in one loaded file and its local modules. It also finds and loads them.

    The local modules are in `sys.modules` only while the file is loading, or while one of its imports is running.

    folder: the folder of the loaded file.
    read: a function that returns the bytes of a source file.
    """

    def __init__(self, folder: Path, read: Callable[[Path], bytes]) -> None:
        self._folder = str(folder)
        self._read = read
        self._builtins = vars(builtins) | {"__import__": self}
        self._modules: dict[str, types.ModuleType] = {}
        """The local modules that have been loaded, by name."""
        self._results: dict[tuple[Any, ...], types.ModuleType] = {}
        """The module that each import statement returned, so that an import inside a method is fast the next time."""
        self._path_before: list[str] | None = None
        """While `_installed` is in force, `sys.path` as it was before. Otherwise None."""
        self._is_loading = False
        """Whether the loaded file's top level is running."""

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = (), level: int = 0
    ) -> types.ModuleType:
        """Import as `builtins.__import__` does, but with the local modules visible."""
        fromlist = fromlist or ()
        is_relative = bool(level)
        statement = (name, tuple(fromlist), level, globals.get("__package__") if is_relative else None)
        if statement in self._results:
            return self._results[statement]
        if self._is_loading:  # The file's own threads must not wait for the lock, which is held until it has run.
            return builtins.__import__(name, globals, locals, fromlist, level)
        with _lock:
            if self._path_before is not None:  # This is inside another import, which may yet fail, so keep nothing.
                return builtins.__import__(name, globals, locals, fromlist, level)
            is_local = is_relative or self.provides(_top_level(name))
            with self._installed() if is_local else contextlib.nullcontext():
                self._results[statement] = builtins.__import__(name, globals, locals, fromlist, level)
        return self._results[statement]

    def load(self, source: str, file: str, module: types.ModuleType) -> None:
        """Run the user's file in `module`, which meanwhile is in `sys.modules`, since `dataclass` looks it up there."""
        with self._installed():
            sys.modules[module.__name__] = module
            self._is_loading = True
            try:
                self._run(source, file, module)
            finally:
                self._is_loading = False
                sys.modules.pop(module.__name__, None)

    def provides(self, package: str) -> bool:
        """True if a top-level name may be that of a local module."""
        if package in self._modules:
            return True
        if package in sys.modules and not is_users_module(sys.modules[package]):
            return False
        spec = PathFinder.find_spec(package, [self._folder, *sys.path])
        return is_users_spec(spec) and self._is_in_local_folder(package)

    @contextlib.contextmanager
    def _installed(self) -> Iterator[None]:
        """Let Python's ordinary import machinery see the folder and the local modules, and afterwards hide them."""
        with _lock:
            importlib.invalidate_caches()
            self._path_before = list(sys.path)
            set_aside = self._remove_namesakes()
            sys.modules.update(self._modules)
            sys.path.insert(0, self._folder)
            # Come before the finders of files, but after those of Python's built-in modules.
            file_finders = [f for f in sys.meta_path if f is PathFinder or isinstance(f, PrivateImporter)]
            sys.meta_path.insert(sys.meta_path.index(file_finders[0]), self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                with contextlib.suppress(ValueError):
                    sys.path.remove(self._folder)
                _added_to_path.update(self._added_folders())
                self._path_before = None
                self._modules = {name: sys.modules.pop(name) for name in self._modules if name in sys.modules}
                sys.modules.update(set_aside)

    def _added_folders(self) -> list[str]:
        """Return the entries of `sys.path` that were added by an earlier load, or since `_installed` began."""
        before = sys.path if self._path_before is None else self._path_before
        return [entry for entry in sys.path if entry in _added_to_path or entry not in before]

    def _is_in_local_folder(self, package: str) -> bool:
        """True if a top-level module lies beside the loaded file, or in a folder that a loaded file has added."""
        return PathFinder.find_spec(package, [self._folder, *self._added_folders()]) is not None

    def _remove_namesakes(self) -> dict[str, types.ModuleType]:
        """Take from `sys.modules`, and return, the modules that would be imported in place of local ones.

        A module that the running program imported in the ordinary way is left in place, if it comes from the same local
        file and that file has not been edited since the program started.
        """
        packages = {_top_level(name) for name in self._modules}
        in_folder = {path.stem for path in Path(self._folder).glob("*")} - {"__main__"}
        for name, module in list(sys.modules.items()):
            package = _top_level(name)
            if package in in_folder and is_users_module(module) and not self._is_up_to_date(module):
                packages.add(package)
        return {name: sys.modules.pop(name) for name in list(sys.modules) if _top_level(name) in packages}

    def _is_up_to_date(self, module: types.ModuleType) -> bool:
        """True if a module has no file, or its file is in the folder and was last edited before this process began."""
        if getattr(module, "__file__", None) is None:
            return True
        file = Path(str(module.__file__)).resolve()
        if not (file.is_relative_to(self._folder) and file.exists()):
            return False
        return bool(file.stat().st_mtime < psutil.Process().create_time())

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: Any = None) -> ModuleSpec | None:
        """As a finder on `sys.meta_path`, return the spec of a local module with this as its loader, or else None."""
        parent = name.rpartition(".")[0]
        if parent and parent not in self._modules:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or not is_users_spec(spec) or not self._is_in_local_folder(_top_level(name)):
            return None
        spec.loader = self  # type: ignore[assignment]
        if spec.submodule_search_locations is not None:
            # For a package with no `__init__.py`, these would otherwise follow later changes of `sys.path`.
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """As a loader, return None, which asks Python for an ordinary module."""

    def exec_module(self, module: types.ModuleType) -> None:
        """As a loader, run a local module's source. Python's cached bytecode can miss an edit within one second."""
        self._modules[module.__name__] = module
        if file := getattr(module, "__file__", None):
            source = importlib.util.decode_source(self._read(Path(file)))
            self._run(source, file, module)

    def _run(self, source: str, file: str, module: types.ModuleType) -> None:
        """Execute `source` in `module`, with this importer as its `__import__`."""
        # With no modification time in this entry, tracebacks and `inspect` keep this text even if the file changes.
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        vars(module)["__builtins__"] = self._builtins
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))


def _top_level(module_name: str) -> str:
    """Return the first part of a dotted name."""
    return module_name.partition(".")[0]
