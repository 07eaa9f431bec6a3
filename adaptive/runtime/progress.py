"""What a long job is doing, on standard error."""

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

QUIET_SECONDS = 0.7
"""A job that ends sooner shows nothing, and doesn't pay for starting a display."""
_REFRESH_SECONDS = 0.1
_NOTEBOOK_SECONDS = 0.5


@dataclasses.dataclass(eq=False)
class _Activity:
    title: str
    total: int | None
    began: float
    done: int = 0

    def advance(self, count: int) -> None:
        self.done += count

    @property
    def status(self) -> str:
        seconds = time.monotonic() - self.began
        if self.total is None:
            return f"{seconds:.0f} s"
        left = f", about {seconds * (self.total - self.done) / self.done:.0f} s left" if self.done else ""
        return f"{self.done}/{self.total}{left}"


class _Display:
    """A line for each activity under way. A thread of its own draws them, so they move while the work blocks."""

    def __init__(self) -> None:
        self.activities: list[_Activity] = []
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def _draw(self) -> None:
        if self._over.wait(QUIET_SECONDS):
            return
        if _in_a_notebook():
            self._draw_one_line()
            return
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
        with Live(console=console, transient=True, redirect_stdout=False, auto_refresh=False) as live:
            live.update(self._lines(), refresh=True)
            while not self._over.wait(_REFRESH_SECONDS):
                live.update(self._lines(), refresh=True)

    def _draw_one_line(self) -> None:
        """A notebook can't move the cursor up, but it can write a line again."""
        width = 0
        while True:
            line = ", ".join(f"{one.title} {one.status}" for one in list(self.activities))
            width = max(width, len(line))
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
            if self._over.wait(_NOTEBOOK_SECONDS):
                break
        print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)

    def _lines(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 1))
        for one in list(self.activities):
            bar = [] if one.total is None else [ProgressBar(one.total, one.done, 30)]
            table.add_row(Text(one.title), *bar, one.status)
        return table


def _in_a_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


_displays: list[_Display] = []
_lock = threading.Lock()


@contextlib.contextmanager
def watched(title: str, show: bool | None = None) -> Iterator[None]:
    """Show this job, and the activities within it. With `show` None, do so on a terminal or in a notebook."""
    if show is None:
        show = bool(sys.stderr and sys.stderr.isatty()) or _in_a_notebook()
    with _lock:
        opens = show and not _displays
        if opens:
            _displays.append(_Display())
    try:
        with activity(title, show=show):
            yield
    finally:
        if opens:
            _displays.pop().close()


@contextlib.contextmanager
def activity(title: str, total: int | None = None, show: bool | None = None) -> Iterator[Callable[[int], None]]:
    """A part of a job that may be `watched`. With a `total` it has a bar, which the function yielded advances."""
    own = _Activity(title, total, time.monotonic())
    lists = [] if show is False else [display.activities for display in _displays]
    for activities in lists:
        activities.append(own)
    try:
        yield own.advance
    finally:
        for activities in lists:
            activities.remove(own)
