"""The finished parts of a long analysis, kept on disk so that the analysis can carry on after being stopped."""

import contextlib
import json
import logging
import math
import os
import time
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from adaptive.core.arrays import Array
from adaptive.core.files import atomic
from adaptive.results.storage.encoding import decode, encode
from adaptive.results.storage.folders import read_arrays, write_arrays
from adaptive.runtime.fingerprint import Fingerprint, engine_digest

_WRITE_INTERVAL = 1.0
"""The least time between writes, in seconds. A shorter time loses less work in a crash, but makes more files."""

_MAX_CANDIDATES = 32
"""The greatest number of saved parts that are examined when choosing which one to compute again as a check.

Examining all of them could take minutes.
"""


class Checkpoint:
    """The numbered parts of one piece of work. A part is any value that `encode` can store.

    Parts are kept in a subfolder of `folder`, which is named after the fingerprint of `identity`, of the engine and
    of the numerical libraries. So `identity` must hold all the inputs and code that the parts depend on. If `folder`
    is None, nothing is kept.

    Do the work within `with checkpoint.resume(...) as saved:`, and `add` each part that is not among the saved ones.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, identity: Any) -> None:
        self.folder: Path | None = None
        if folder is not None:
            versions = (engine_digest(), np.__version__, scipy.__version__, numba.__version__)
            self.folder = Path(folder) / Fingerprint(identity, versions).digest
        self._unwritten: dict[str, Any] = {}
        self._last_write = time.monotonic()
        self._has_warned = False

    @contextlib.contextmanager
    def resume(self, compute: Callable[[int], Any], check: int | None = None) -> Iterator[dict[int, Any]]:
        """Provide the saved parts that can be trusted, by number. When the context ends, write the added parts.

        One saved part is first computed again, by `compute(number)`, and the others are trusted only if it comes out
        exactly as it was saved. This catches changes that no fingerprint can see, such as in a data file that
        `growth` opens.

        `check` is the number of the part to compute again. Give it for work whose parts depend on each other. If that
        part wasn't saved, no part is trusted. By default any saved part may be chosen.
        """
        try:
            yield self._trusted_parts(compute, check)
        finally:
            self.flush()

    def add(self, index: int, part: Any) -> None:
        """Keep a finished part. It may be written later, so the caller must not change it."""
        if self.folder:
            self._unwritten[str(index)] = part
            if time.monotonic() - self._last_write >= _WRITE_INTERVAL:
                self.flush()

    def flush(self) -> None:
        """Write the parts that are not yet on disk to a new file. If that fails, warn once and keep them for later."""
        if not self.folder or not self._unwritten:
            return
        arrays: dict[str, Array] = {}
        text = json.dumps(encode(self._unwritten, arrays))
        arrays["$index"] = np.frombuffer(text.encode(), np.uint8)
        try:
            with atomic(self.folder / f"{uuid.uuid4().hex}.npz") as temporary:
                write_arrays(temporary, arrays)
            self._unwritten = {}
        except OSError as error:
            if not self._has_warned:
                message = f"Can't write a checkpoint in {self.folder.parent} ({error.strerror}). Carrying on."
                warnings.warn(message, stacklevel=2)
            self._has_warned = True
        self._last_write = time.monotonic()

    def _trusted_parts(self, compute: Callable[[int], Any], check: int | None) -> dict[int, Any]:
        """Return the saved parts, after computing one of them again as a check.

        If that part comes out differently, delete all the saved parts, and return only the newly computed one.
        """
        parts = self._load()
        if not parts:
            return {}
        if check is None:
            check = _most_varied(parts)
        if check not in parts:
            return {}
        fresh = compute(check)
        if _contents(parts[check]) == _contents(fresh):
            return parts
        message = "The checkpoint no longer agrees with the model, or with something that it reads. Starting again."
        logging.getLogger("adaptive").warning(message)
        for path in self._files():
            with contextlib.suppress(OSError):
                path.unlink()
        self.add(check, fresh)
        return {check: fresh}

    def _load(self) -> dict[int, Any]:
        """Return the saved parts by number. A file that can't be read is skipped, so its parts are done again."""
        parts: dict[int, Any] = {}
        for path in self._files():
            with contextlib.suppress(Exception):
                arrays = read_arrays(path)
                stored = decode(json.loads(arrays["$index"].tobytes()), arrays)
                parts |= {int(key): part for key, part in stored.items()}
        if parts:
            logging.getLogger("adaptive").info("Carrying on from a checkpoint: %d parts are done.", len(parts))
        return parts

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*.npz")) if self.folder else []


def _most_varied(parts: dict[int, Any]) -> int:
    """Return the number of the part that is largest when compressed, among evenly spaced parts.

    That part is the likeliest to show a change in the model. The part for an extinct resident, say, would show none.
    """

    def compressed_size(index: int) -> int:
        text, arrays = _contents(parts[index])
        return len(zlib.compress(text.encode() + b"".join(data for *_, data in arrays), level=1))

    stride = math.ceil(len(parts) / _MAX_CANDIDATES)
    return max(sorted(parts)[::stride], key=compressed_size)


def _contents(part: Any) -> tuple[str, list[tuple[str, tuple[int, ...], bytes]]]:
    """Return a part's JSON text, and each of its arrays' dtype, shape and bytes. In this form NaN equals NaN."""
    arrays: dict[str, Array] = {}
    text = json.dumps(encode(part, arrays))
    return text, [(values.dtype.str, values.shape, values.tobytes()) for values in arrays.values()]
