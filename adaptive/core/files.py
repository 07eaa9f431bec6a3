"""Writing files so that neither a crash nor another writer leaves half of one."""

import contextlib
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs

ABANDONED_SECONDS = 30.0
"""A lock is held only while files are renamed. One that lasts this long was left by a process that was killed."""
_RETRY_SECONDS = 0.01


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once it has been written without error."""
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
    """Wait to be the only one changing `folder`. The lock is a subfolder, which works on network drives too."""
    lock = folder / ".saving"
    holder = None
    since = time.monotonic()
    while True:
        with contextlib.suppress(FileExistsError):
            lock.mkdir()
            break
        with contextlib.suppress(FileNotFoundError):
            made = lock.stat().st_mtime_ns
            if made != holder:
                holder = made
                since = time.monotonic()
            elif time.monotonic() - since > ABANDONED_SECONDS:
                lock.rmdir()
        time.sleep(_RETRY_SECONDS)
    try:
        yield
    finally:
        with contextlib.suppress(FileNotFoundError):
            lock.rmdir()


def cache_folder() -> Path:
    """Where compiled code and the command's checkpoints are kept."""
    return Path(os.environ.get("ADAPTIVE_CACHE_DIR") or platformdirs.user_cache_dir("adaptive-invasion"))
