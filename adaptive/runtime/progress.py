"""Showing what a long job is doing, on standard error.

`show_progress` opens the display for a whole job. Any code within the job may declare an `activity`, which is one line
of that display. An activity shows nothing unless a display is open.
"""

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

QUIET_SECONDS = 0.7
"""A job that ends within this many seconds shows nothing, and doesn't pay for starting a display."""

_TERMINAL_REFRESH_SECONDS = 0.1
"""The time between redrawings on a terminal."""

_NOTEBOOK_REFRESH_SECONDS = 0.5
"""The time between redrawings in a notebook, where each is a message to the browser."""

_BAR_WIDTH = 30
"""The width of a progress bar, in characters."""


@dataclasses.dataclass(eq=False)
class Activity:
    """A part of a job that is under way. It has done `done` of `total` steps; `total` is None if that is unknown."""

    title: str
    total: int | None
    began: float
    done: int = 0

    def advance(self, count: int) -> None:
        self.done += count

    @property
    def status(self) -> str:
        """Text with the number of steps done and the estimated time left; or with no total, the time taken so far."""
        seconds = time.monotonic() - self.began
        if self.total is None:
            return f"{seconds:.0f} s"
        if not self.done:
            return f"0/{self.total}"
        seconds_left = seconds * (self.total - self.done) / self.done
        return f"{self.done}/{self.total}, about {seconds_left:.0f} s left"


class _Display:
    """Shows the activities that are under way. A thread of its own draws them, so they move while the work blocks."""

    def __init__(self) -> None:
        self.activities: list[Activity] = []
        """Other threads change this list, so the drawing thread loops over a copy."""
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop drawing, and wait until the display has been erased."""
        self._closed.set()
        self._thread.join()

    def _draw(self) -> None:
        """Wait for QUIET_SECONDS, and then keep drawing until the display is closed."""
        if self._closed.wait(QUIET_SECONDS):
            return
        if _in_notebook():
            self._draw_in_notebook()
        else:
            self._draw_on_terminal()

    def _draw_on_terminal(self) -> None:
        """Keep drawing a line for each activity."""
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
        with Live(console=console, transient=True, redirect_stdout=False, auto_refresh=False) as live:
            live.update(self._table(), refresh=True)
            while not self._closed.wait(_TERMINAL_REFRESH_SECONDS):
                live.update(self._table(), refresh=True)

    def _table(self) -> Any:
        """Return a `rich` table with a row for each activity: its title, a bar if it has a total, and its status."""
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 1))
        for shown in list(self.activities):
            if shown.total is None:
                table.add_row(Text(shown.title), shown.status)
            else:
                table.add_row(Text(shown.title), ProgressBar(shown.total, shown.done, _BAR_WIDTH), shown.status)
        return table

    def _draw_in_notebook(self) -> None:
        """Keep drawing all activities on one line. A notebook can't move the cursor up, but can overwrite a line."""
        width = 0
        while True:
            line = ", ".join(f"{shown.title} {shown.status}" for shown in list(self.activities))
            width = max(width, len(line))
            print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
            if self._closed.wait(_NOTEBOOK_REFRESH_SECONDS):
                break
        print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


_display: _Display | None = None
"""The open display. There is at most one, which the outermost call of `show_progress` opens and closes."""

_display_lock = threading.Lock()


@contextlib.contextmanager
def show_progress(title: str, show: bool | None = None) -> Iterator[None]:
    """Show a job's title, and the activities within it, while the context lasts.

    With `show` None, they are shown only on a terminal or in a notebook.
    """
    global _display
    if show is None:
        show = bool(sys.stderr and sys.stderr.isatty()) or _in_notebook()
    opened = None
    with _display_lock:
        if show and _display is None:
            opened = _display = _Display()
    try:
        with activity(title, show=show):
            yield
    finally:
        if opened is not None:
            _display = None
            opened.close()


@contextlib.contextmanager
def activity(title: str, total: int | None = None, show: bool | None = None) -> Iterator[Callable[[int], None]]:
    """Show a part of a job while the context lasts, if `show_progress` has opened the display and `show` isn't False.

    With a `total` number of steps, the part has a bar. The context gives a function `advance(steps)` that moves it.
    """
    part = Activity(title, total, time.monotonic())
    display = _display
    if display is None or show is False:
        yield part.advance
        return
    display.activities.append(part)
    try:
        yield part.advance
    finally:
        display.activities.remove(part)
