"""Writing files safely, and locating the cache.

Neither a crash nor a second process that writes at the same time may leave a file half written.
"""

import contextlib
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs

ABANDONED_SECONDS = 30.0
"""A lock that is held for this many seconds is assumed to have been left behind by a killed process.

A live process holds a lock only briefly, while it renames files.
"""

_RETRY_SECONDS = 0.01
"""The wait between attempts to take a lock."""


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. If the block ends without error, that file replaces `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the lock on `folder`, after waiting for any other writer to release it.

    The lock is a subfolder, since making one is atomic on network drives too.
    """
    lock = folder / ".saving"
    _acquire(lock)
    try:
        yield
    finally:
        with contextlib.suppress(FileNotFoundError):
            lock.rmdir()


def _acquire(lock: Path) -> None:
    """Make the folder `lock`, waiting while it exists. Remove it if one holder keeps it for `ABANDONED_SECONDS`."""
    last_stamp = None  # The lock's modification time tells one holder from the next.
    first_seen = time.monotonic()
    while True:
        with contextlib.suppress(FileExistsError):
            lock.mkdir()
            return
        with contextlib.suppress(FileNotFoundError):
            stamp = lock.stat().st_mtime_ns
            if stamp != last_stamp:
                last_stamp = stamp
                first_seen = time.monotonic()
            elif time.monotonic() - first_seen > ABANDONED_SECONDS:
                lock.rmdir()
        time.sleep(_RETRY_SECONDS)


def cache_folder() -> Path:
    """Return the folder that holds compiled code and the command's checkpoints."""
    return Path(os.environ.get("ADAPTIVE_CACHE_DIR") or platformdirs.user_cache_dir("adaptive-invasion"))
