"""The `adaptive` command."""

import atexit
import gc

from scenarios.cli.commands import app
from scenarios.cli.terminal import end_stdout

_OBJECTS_PER_COLLECTION = 50_000
"""The number of new objects that triggers a garbage collection.

At Python's default of 700, collecting takes a tenth of the time of a short command.
"""


def main() -> None:
    """Run the command on this process's arguments, and exit."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        app(prog_name="adaptive")
    finally:
        gc.freeze()  # This spares the collection at exit from looking through every object.
        atexit.register(end_stdout)  # The last function to be registered runs first.
