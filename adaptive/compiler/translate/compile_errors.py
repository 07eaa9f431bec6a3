"""Why some code didn't compile: the user's own line, and the construct on it."""

import linecache
import os
import re

from adaptive.core.errors import is_library, place
from adaptive.runtime.fingerprint import Fingerprint

_UNFIT = r"No implementation of function Function\(<"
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
    (_UNFIT + r"built-in function setitem>\)", "this assignment to an item"),
    (_UNFIT + r"built-in function getitem>\)", "this look-up of an item"),
    (_UNFIT + r"(?:built-in function|function|class|ufunc) '?(?!f_[0-9a-f]{32})([\w.]+)", "this use of `{}`"),
)
"""What numba says, and how we say it; the most telling first."""


class KnownError(Exception):
    """The obstacle that an earlier attempt met."""


def filed_under(code: Fingerprint) -> str:
    """A digest for the code's obstacle. That names a file and a line, so it covers where the code stands too."""
    for file in code.files:
        linecache.checkcache(file)
    sources = [(file, linecache.getlines(file)) for file in sorted(code.files)]
    return Fingerprint("obstacle", code.digest, repr(sources)).digest


def describe(error: Exception) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    construct = ""
    position = 0
    for pattern, wording in _CONSTRUCTS:
        if found := re.search(pattern, text):
            construct = wording.format(*found.groups())
            position = found.start()
            break
    for part in (text[position:], text):  # The innermost line follows the complaint.
        for file, line in re.findall(r'File "(.+?)", line (\d+)', part):
            file = file if file.startswith("<") else os.path.abspath(file)  # numba shortens paths.
            if not (is_library(file) or file == "<adaptive>"):
                return at_line(file, int(line), construct)
    if located := re.search(r"Raised from (.+?) \((\d+)", text):
        return at_line(located[1], int(located[2]), construct)
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    return construct or (lines[0] if lines else type(error).__name__)


def at_line(file: str, line: int, construct: str = "") -> str:
    source = linecache.getline(file, line).strip()
    where = f"{place(file, line)}: {source}" if source else place(file, line)
    return f"{construct}, at {where}" if construct else where
