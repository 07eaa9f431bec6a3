"""Why some code didn't compile, in the user's terms: their own line, and the construct on it."""

import linecache
import os
import re

from adaptive.core.errors import file_and_line
from adaptive.core.user_code import is_library
from adaptive.runtime.fingerprint import Fingerprint

_NO_IMPLEMENTATION = r"No implementation of function Function\(<"
_CONSTRUCTS = (
    (r"Not compiled: (.+)", "{}"),
    (r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+?)(?:_[0-9a-f]{32})?'", "`{1}.{0}`"),
    (r"Untyped global name '(\w+)'", "`{}`"),
    (r"name '(\w+)' is not defined", "`{}`, which is not defined"),
    (r"Unknown attribute '(\w+)' of type", "`.{}`"),
    (r"Use of unsupported NumPy function '([\w.]+)'", "`{}`"),
    (r"Use of unsupported opcode \(IMPORT_NAME\)", "an import inside a function"),
    (r"Use of unsupported opcode \(STORE_GLOBAL\)", "a change to a global"),
    (r"Cannot determine Numba type of <class '([\w.]+)'>", "a value of type {}"),
    (r"Cannot unify|Can't unify", "a value that is of different kinds in different branches"),
    (r"yield|generator", "a generator"),
    (_NO_IMPLEMENTATION + r"built-in function setitem>\)", "this assignment to an item"),
    (_NO_IMPLEMENTATION + r"built-in function getitem>\)", "this look-up of an item"),
    (
        _NO_IMPLEMENTATION + r"(?:built-in function|function|class|ufunc) '?(?!f_[0-9a-f]{32})([\w.]+)",
        "this use of `{}`",
    ),
)
"""Pairs of a pattern in numba's messages and our wording for it. The first pattern that matches is used.

The text that the pattern's groups capture fills the braces in the wording.

The 32 hexadecimal digits are the suffix that makes the name of a copied module or of a generated function unique.
"""

_COLOUR_CODE = r"\x1b\[[0-9;]*m"


class CachedCompileError(Exception):
    """An earlier attempt to compile this code failed. The message is the reason, as it was saved in the cache."""


def failure_digest(code: Fingerprint) -> str:
    """Return the digest under which the cache keeps the reason why some code didn't compile.

    The reason quotes a file and a line, which the code's own digest ignores. So this digest covers the files' text too.
    """
    for file in code.files:
        linecache.checkcache(file)
    sources = [(file, linecache.getlines(file)) for file in sorted(code.files)]
    return Fingerprint("obstacle", code.digest, repr(sources)).digest


def describe(error: Exception) -> str:
    """Return a phrase that says what numba could not compile, and on which of the user's lines if that is known."""
    message = re.sub(_COLOUR_CODE, "", str(error))
    construct, position = _find_construct(message)
    # numba names a line for each nested call. The innermost is the first that follows the complaint.
    location = _first_user_line(message[position:]) or _first_user_line(message)
    if location:
        return at_line(*location, construct)
    if origin := re.search(r"Raised from (.+?) \((\d+)", message):
        return at_line(origin[1], int(origin[2]), construct)
    if construct:
        return construct
    for line in message.splitlines():
        if line.strip() and not line.startswith("Failed in"):
            return line.strip()
    return type(error).__name__


def _find_construct(message: str) -> tuple[str, int]:
    """Return our wording of the construct that numba's message complains of, and the complaint's index in the message.

    Return ("", 0) if the message has no known complaint.
    """
    for pattern, wording in _CONSTRUCTS:
        if match := re.search(pattern, message):
            return wording.format(*match.groups()), match.start()
    return "", 0


def _first_user_line(message: str) -> tuple[str, int] | None:
    """Return the file and line number of the first place in the user's code that numba's message names, if any."""
    for file, line in re.findall(r'File "(.+?)", line (\d+)', message):
        if not file.startswith("<"):
            file = os.path.abspath(file)  # numba shortens paths.
        if not is_library(file):
            return file, int(line)
    return None


def at_line(file: str, line: int, construct: str = "") -> str:
    """Return "CONSTRUCT, at mine.py:7: SOURCE", leaving out the construct or the line's source if there is none."""
    location = file_and_line(file, line)
    source = linecache.getline(file, line).strip()
    if source:
        location = f"{location}: {source}"
    return f"{construct}, at {location}" if construct else location
