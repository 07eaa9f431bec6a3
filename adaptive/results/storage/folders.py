"""The folder in which a result is saved."""

import contextlib
import hashlib
import itertools
import json
import os
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.files import atomic, locked
from adaptive.core.version import __version__
from adaptive.results.storage.encoding import decode, encode

FORMAT = 1
INDEX = "result.json"
ARRAYS = "arrays.npz"


def check_folder(folder: Path) -> None:
    """Refuse a folder that can't take a result, before any work is done."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"Can't save to {folder}: {existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Can't save to {folder}: there is no permission to write in {existing}.")


@contextlib.contextmanager
def staged(folder: Path, result: Any) -> Iterator[Path]:
    """Yield an empty folder to write a result's files in; then move them, and the result, into `folder`.

    Nothing in `folder` changes until every new file is whole, and result.json arrives last. Of two saves at
    once, one waits for the other, and then moves it aside as any earlier result.
    """
    check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
        stage = Path(name)
        yield stage
        arrays: dict[str, Array] = {}
        data = encode(result, arrays)
        write_arrays(stage / ARRAYS, arrays)
        files = {p.relative_to(stage).as_posix(): _digest(p) for p in sorted(stage.rglob("*")) if p.is_file()}
        inputs = data.pop("inputs")
        index = {"format": FORMAT, "version": __version__, "seed": inputs.get("seed"), "inputs": inputs}
        index |= {"files": files, "result": data}
        (stage / INDEX).write_text(json.dumps(index, indent=1, allow_nan=False), encoding="utf-8")
        for file_name in (*files, INDEX):
            with (stage / file_name).open("rb+") as file:
                os.fsync(file.fileno())
        with locked(folder):
            _make_room(folder, index)
            for file_name in (*files, INDEX):
                _move(stage / file_name, folder / file_name)


@contextlib.contextmanager
def added_to(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write more files in; then move them into `folder`, and list them with any result there.

    A file that is replaced moves to `earlier` first, unless the result lists it as it is: then it can be made again.
    """
    check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
        stage = Path(name)
        yield stage
        files = {path.name: _digest(path) for path in sorted(stage.iterdir())}
        with locked(folder):
            index = json.loads((folder / INDEX).read_bytes()) if (folder / INDEX).is_file() else {}
            present = [file for file in files if (folder / file).exists()]
            known = index.get("files", {})
            _archive(folder, [file for file in present if _digest(folder / file) not in (known.get(file), files[file])])
            for file in files:
                _move(stage / file, folder / file)
            if index:
                with atomic(folder / INDEX) as path:
                    path.write_text(json.dumps(index | {"files": known | files}, indent=1), encoding="utf-8")


def write_arrays(path: Path, arrays: dict[str, Array]) -> None:
    """Write an NPZ file, whatever the arrays' names. Equal arrays give equal files."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def read_arrays(path: Path) -> dict[str, Array]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)


def read(folder: Path) -> Any:
    """The result in `folder`, or in the folder of a result.json."""
    folder = folder.parent if folder.name == INDEX else folder
    if not (folder / INDEX).is_file():
        raise InputError(f"There is no saved result in {folder}: it has no {INDEX}.")
    try:
        index = json.loads((folder / INDEX).read_bytes())
        if index["format"] > FORMAT:
            raise InputError(
                f"{folder} was saved in format {index['format']} by version {index.get('version')}. "
                f"This is version {__version__}, which reads up to format {FORMAT}: upgrade to open it."
            )
        if _digest(folder / ARRAYS) != index["files"][ARRAYS]:
            raise InputError(f"The result in {folder} is damaged: {ARRAYS} is not the file that was saved.")
        return decode(index["result"] | {"inputs": index["inputs"]}, read_arrays(folder / ARRAYS))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"The result in {folder} is damaged: {type(error).__name__}: {error}.") from error


def _make_room(folder: Path, index: dict[str, Any]) -> None:
    """Move aside whatever the new files would replace, unless it is an unedited copy of the same result."""
    try:
        old = json.loads((folder / INDEX).read_bytes())
        listed = {name: digest for name, digest in old["files"].items() if _is_inside(name)}
        same = old["result"] == index["result"] and listed[ARRAYS] == index["files"][ARRAYS]
        same = same and old["inputs"] == index["inputs"]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        listed = {}
        same = False
    present = [name for name in {INDEX: 0, **listed, **index["files"]} if (folder / name).exists()]
    if same and all(name == INDEX or _digest(folder / name) == listed.get(name) for name in present):
        for name in present:
            (folder / name).unlink()
    else:
        _archive(folder, present)


def _archive(folder: Path, names: list[str]) -> None:
    archive = next(p for n in itertools.count(1) if not (p := folder / "earlier" / str(n)).exists())
    for name in names:
        _move(folder / name, archive / name)


def _is_inside(name: str) -> bool:
    return bool(Path(name).parts) and not Path(name).anchor and ".." not in Path(name).parts


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
