"""The finished parts of a long analysis, kept on disk so that it can carry on after being stopped."""

import contextlib
import json
import logging
import math
import os
import time
import uuid
import warnings
import zlib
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

INTERVAL = 1.0
"""Seconds between writes: the most finished work that a crash can lose."""
CANDIDATES = 32
"""How many saved parts are looked at, to choose the one to compute again. Reading them all could take minutes."""


class Checkpoint:
    """Numbered parts, in a subfolder named after all the inputs and code that they depend on.

    With no folder it keeps nothing. A file that can't be read is ignored, and its parts are done again.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, identity: Any) -> None:
        self._folder: Path | None = None
        if folder is not None:
            versions = (engine_digest(), np.__version__, scipy.__version__, numba.__version__)
            self._folder = Path(folder) / Fingerprint(identity, versions).digest
        self._pending: dict[str, Any] = {}
        self._written = time.monotonic()
        self._warned = False

    def load(self) -> dict[int, Any]:
        parts: dict[int, Any] = {}
        for path in sorted(self._folder.glob("*.npz")) if self._folder else ():
            try:
                arrays = read_arrays(path)
                stored = decode(json.loads(arrays["$index"].tobytes()), arrays)
                parts |= {int(key): value for key, value in stored.items()}
            except Exception:
                continue
        if parts:
            logging.getLogger("adaptive").info("Carrying on from a checkpoint: %d parts are done.", len(parts))
        return parts

    def confirm(self, saved: Any, fresh: Any) -> bool:
        """Whether a saved part is exactly what has just been computed again. If not, all saved parts are deleted.

        This catches what no fingerprint can see, such as a data file that `growth` opens.
        """
        if _contents(saved) == _contents(fresh):
            return True
        message = "The checkpoint no longer agrees with the model, or with something that it reads. Starting again."
        logging.getLogger("adaptive").warning(message)
        for path in list(self._folder.glob("*.npz")) if self._folder else ():
            with contextlib.suppress(OSError):
                path.unlink()
        return False

    def add(self, index: int, part: Any) -> None:
        if self._folder:
            self._pending[str(index)] = part
            if time.monotonic() - self._written >= INTERVAL:
                self.flush()

    def flush(self) -> None:
        if not self._folder or not self._pending:
            return
        arrays: dict[str, Array] = {}
        arrays["$index"] = np.frombuffer(json.dumps(encode(self._pending, arrays)).encode(), np.uint8)
        try:
            with atomic(self._folder / f"{uuid.uuid4().hex}.npz") as temporary:
                write_arrays(temporary, arrays)
            self._pending = {}
        except OSError as error:
            if not self._warned:
                message = f"Can't write a checkpoint in {self._folder.parent} ({error.strerror}). Carrying on."
                warnings.warn(message, stacklevel=2)
            self._warned = True
        self._written = time.monotonic()


def most_telling(parts: dict[int, Any]) -> int:
    """The part with the most varied contents. That of an extinct resident, say, is the same in any model."""

    def variety(index: int) -> int:
        text, arrays = _contents(parts[index])
        return len(zlib.compress(text.encode() + b"".join(data for *_, data in arrays), level=1))

    return max(sorted(parts)[:: math.ceil(len(parts) / CANDIDATES)], key=variety)


def _contents(part: Any) -> tuple[str, list[tuple[str, tuple[int, ...], bytes]]]:
    """A part as it is saved, in a form in which NaN equals NaN."""
    arrays: dict[str, Array] = {}
    text = json.dumps(encode(part, arrays))
    return text, [(values.dtype.str, values.shape, values.tobytes()) for values in arrays.values()]
