"""Reading the user's files, as bytes or as text in any common encoding."""

import codecs
import contextlib
import contextvars
import functools
import io
import tokenize
from collections.abc import Callable, Iterator
from pathlib import Path

from adaptive.core.errors import InputError, unknown
from adaptive.core.limits import counted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_reading: contextvars.ContextVar[dict[Path, bytes] | None] = contextvars.ContextVar("reading", default=None)


@contextlib.contextmanager
def files_read() -> Iterator[dict[Path, bytes]]:
    """Collect the contents of the user's files as they were when read, to be saved with a result."""
    contents: dict[Path, bytes] = {}
    token = _reading.set(contents)
    try:
        yield contents
    finally:
        _reading.reset(token)


def _read_bytes(contents: dict[Path, bytes] | None, path: Path) -> bytes:
    data = path.read_bytes()
    if contents is not None:
        contents[path.resolve()] = data
    return data


def later_reader() -> Callable[[Path], bytes]:
    """A function that reads files into the present `files_read`, whenever it is called."""
    return functools.partial(_read_bytes, _reading.get())


def read_bytes(path: Path) -> bytes:
    """A file's content, or an error that says why there is none."""
    if not path.is_file():
        near = [p.name for p in path.parent.glob(f"*{path.suffix}")][:50] if path.parent.is_dir() else []
        hint = f" {unknown('file', path.name, near)}" if near and not path.exists() else ""
        raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}.{hint}")
    try:
        counted("file size in bytes", path.stat().st_size, 0)
        return _read_bytes(_reading.get(), path)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None


def read_text(path: Path) -> str:
    """A file's text with plain line ends: Unicode if it is marked or valid as such, else Windows-1252."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV, or as .xlsx.")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) // 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    elif not encodings and path.suffix == ".py":
        with contextlib.suppress(SyntaxError):
            encodings = [tokenize.detect_encoding(io.BytesIO(data).readline)[0], "cp1252"]
    for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
        with contextlib.suppress(UnicodeError):
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x00\x1a")
            if "\x00" not in text:
                return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text in an encoding that can be recognised. Save it as UTF-8.")
