"""Writing and reading the folder in which a result is saved.

The folder's index, result.json, holds the encoded result, its inputs, and a SHA-256 digest of every other file. The
result's arrays are in arrays.npz. Files that a save would overwrite are moved to the subfolder earlier/1, earlier/2...
"""

import contextlib
import hashlib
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
"""The number of the file format that this version writes, and the highest that it reads."""
INDEX = "result.json"
ARRAYS = "arrays.npz"


def check_folder(folder: Path) -> None:
    """Raise an `InputError` if a result can't be saved in `folder`, which need not exist yet."""
    absolute = folder.absolute()
    nearest_existing = next(path for path in (absolute, *absolute.parents) if path.exists())
    if not nearest_existing.is_dir():
        raise InputError(f"Can't save to {folder}: {nearest_existing} is a file, not a folder.")
    if not os.access(nearest_existing, os.W_OK | os.X_OK):
        raise InputError(f"Can't save to {folder}: there is no permission to write in {nearest_existing}.")


@contextlib.contextmanager
def stage_result(folder: Path, result: Any) -> Iterator[Path]:
    """Yield an empty folder to write a result's files in; then move those files, and the result, into `folder`.

    Nothing in `folder` changes until every new file is whole, and result.json arrives last. If two saves run at
    once, the second waits for the first, and then treats the first's files as an earlier result.
    """
    with _staging_folder(folder) as staging:
        yield staging
        index = _write_result(staging, result)
        names = [*index["files"], INDEX]
        for name in names:
            with (staging / name).open("rb+") as file:
                os.fsync(file.fileno())
        with locked(folder):
            _make_room(folder, index)
            for name in names:
                _move(staging / name, folder / name)


@contextlib.contextmanager
def stage_extra_files(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write more files in; then move them into `folder`, and add them to any index there.

    A file that would be overwritten is first moved to `earlier`, unless it equals the new file or has the digest
    that the index lists. In those cases nothing is lost, since the user hasn't edited the file and the result can make
    it again.
    """
    with _staging_folder(folder) as staging:
        yield staging
        new_digests = {path.name: _digest(path) for path in sorted(staging.iterdir())}
        with locked(folder):
            index = json.loads((folder / INDEX).read_bytes()) if (folder / INDEX).is_file() else {}
            old_digests = index.get("files", {})
            edited = []
            for name, new_digest in new_digests.items():
                if (folder / name).exists() and _digest(folder / name) not in (old_digests.get(name), new_digest):
                    edited.append(name)
            _archive(folder, edited)
            for name in new_digests:
                _move(staging / name, folder / name)
            if index:
                index["files"] = old_digests | new_digests
                with atomic(folder / INDEX) as path:
                    path.write_text(json.dumps(index, indent=1), encoding="utf-8")


@contextlib.contextmanager
def _staging_folder(folder: Path) -> Iterator[Path]:
    """Create `folder` if need be, and yield a temporary folder inside it, from which a file moves by a rename."""
    check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
        yield Path(name)


def _write_result(staging: Path, result: Any) -> dict[str, Any]:
    """Write a result's arrays and its index, which lists every other file in `staging`. Return the index."""
    arrays: dict[str, Array] = {}
    data = encode(result, arrays)
    write_arrays(staging / ARRAYS, arrays)
    files = [path for path in sorted(staging.rglob("*")) if path.is_file()]
    inputs = data.pop("inputs")
    index = {
        "format": FORMAT,
        "version": __version__,
        "seed": inputs.get("seed"),
        "inputs": inputs,
        "files": {path.relative_to(staging).as_posix(): _digest(path) for path in files},
        "result": data,
    }
    (staging / INDEX).write_text(json.dumps(index, indent=1, allow_nan=False), encoding="utf-8")
    return index


def write_arrays(path: Path, arrays: dict[str, Array]) -> None:
    """Write an NPZ file. Unlike `np.savez`, this takes any names, and gives the same bytes for the same arrays."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def read_arrays(path: Path) -> dict[str, Array]:
    """Return the arrays in an NPZ file by name. Pickled objects are refused."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)


def read_result(folder: Path) -> Any:
    """Return the result that is saved in `folder`, which may also be given as the path of its result.json."""
    if folder.name == INDEX:
        folder = folder.parent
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


def _make_room(folder: Path, new_index: dict[str, Any]) -> None:
    """Clear `folder` of any earlier result, and of other files that those in `new_index` would overwrite.

    They are moved to `earlier`, unless they are an unedited copy of the same result, which is deleted.
    """
    try:
        old_index = json.loads((folder / INDEX).read_bytes())
        old_digests = {name: digest for name, digest in old_index["files"].items() if _stays_inside(name)}
        is_same_result = (
            old_index["result"] == new_index["result"]
            and old_digests[ARRAYS] == new_index["files"][ARRAYS]
            and old_index["inputs"] == new_index["inputs"]
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):  # There is no index, or it is damaged.
        old_digests = {}
        is_same_result = False
    names = dict.fromkeys([INDEX, *old_digests, *new_index["files"]])
    present = [name for name in names if (folder / name).exists()]
    if is_same_result and all(_digest(folder / name) == old_digests.get(name) for name in present if name != INDEX):
        for name in present:
            (folder / name).unlink()
    else:
        _archive(folder, present)


def _archive(folder: Path, names: list[str]) -> None:
    """Move the named files of `folder` into its subfolder earlier/N, for the first number N that is free."""
    number = 1
    while (folder / "earlier" / str(number)).exists():
        number += 1
    for name in names:
        _move(folder / name, folder / "earlier" / str(number) / name)


def _stays_inside(name: str) -> bool:
    """True if a name from an index, which anyone may have edited, is a relative path that stays within the folder."""
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
