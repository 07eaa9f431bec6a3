"""Reading the user's files, as bytes or as text in any common encoding."""

import codecs
import contextlib
import contextvars
import functools
import io
import tokenize
from collections.abc import Callable, Iterator
from pathlib import Path

from adaptive.core.errors import InputError, unknown_name_error
from adaptive.core.limits import checked_count

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
"""Each byte-order mark, with its encoding. UTF-32 is tried first, since one of its marks begins with UTF-16's mark."""

_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of a zip archive, such as .xlsx, and of an older Office file, such as .xls."""

_UTF16_ZERO_SHARE = 0.25
"""A file with no byte-order mark is taken for UTF-16 if over this share of its bytes are 0.

Half the bytes of Latin letters are 0 in UTF-16, and none are in UTF-8.
"""

_MAX_SUGGESTED_FILES = 50
"""The most files of a folder that are offered in place of one that doesn't exist."""

_collected_files: contextvars.ContextVar[dict[Path, bytes] | None] = contextvars.ContextVar("reading", default=None)
"""The dict of the innermost `collect_files_read` block, or None outside any."""


@contextlib.contextmanager
def collect_files_read() -> Iterator[dict[Path, bytes]]:
    """Yield a dict that collects the path and bytes of each file read within the block, to be saved with a result."""
    contents: dict[Path, bytes] = {}
    token = _collected_files.set(contents)
    try:
        yield contents
    finally:
        _collected_files.reset(token)


def collecting_reader() -> Callable[[Path], bytes]:
    """Return a function that reads a file and records it in the current `collect_files_read` block's dict.

    The function keeps using that dict even if it is called after the block has ended.
    """
    return functools.partial(_read_and_collect, _collected_files.get())


def read_bytes(path: Path) -> bytes:
    """Return a file's content, or raise an InputError that says why it can't be read."""
    if not path.is_file():
        raise _no_file_error(path)
    try:
        checked_count("file size in bytes", path.stat().st_size, 0)
        return _read_and_collect(_collected_files.get(), path)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None


def read_text(path: Path) -> str:
    """Return a file's text, with a plain newline at the end of each line. The encoding is detected."""
    data = read_bytes(path)
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV, or as .xlsx.")
    for encoding in _likely_encodings(data, is_python=path.suffix == ".py"):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # A byte-order mark; padding and DOS's end of file.
        if "\x00" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text in an encoding that can be recognised. Save it as UTF-8.")


def _read_and_collect(contents: dict[Path, bytes] | None, path: Path) -> bytes:
    """Return a file's bytes, and also store them in `contents` unless that is None."""
    data = path.read_bytes()
    if contents is not None:
        contents[path.resolve()] = data
    return data


def _no_file_error(path: Path) -> InputError:
    """Return the error for a path that is not a file. It lists the files in that folder that have the same suffix."""
    if path.is_dir():
        return InputError(f"{path} is a folder, not a file.")
    message = f"There is no file {path}."
    if path.parent.is_dir() and not path.exists():
        with_same_suffix = [file.name for file in path.parent.glob(f"*{path.suffix}")]
        if with_same_suffix:
            message += f" {unknown_name_error('file', path.name, with_same_suffix[:_MAX_SUGGESTED_FILES])}"
    return InputError(message)


def _likely_encodings(data: bytes, is_python: bool) -> list[str]:
    """Return the encodings to try on a file's bytes, in order. Python source may declare its own in a comment."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    if data.count(0) > _UTF16_ZERO_SHARE * len(data):
        zeros_come_second = data[1::2].count(0) > data[::2].count(0)
        return ["utf-16-le" if zeros_come_second else "utf-16-be"]
    if is_python:
        with contextlib.suppress(SyntaxError):
            declared, _ = tokenize.detect_encoding(io.BytesIO(data).readline)
            return [declared, "cp1252"]
    return ["utf-8", "cp1252", "latin-1"]
