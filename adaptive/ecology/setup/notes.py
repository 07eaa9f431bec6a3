"""Notes that arise deep inside an analysis, perhaps in a worker, and belong in its result."""

import threading
from collections.abc import Iterable

Notes = dict[str, tuple[float, str]]
"""For each topic, the seriousness of its worst case and the note on that case.

Keeping only the worst case makes the notes independent of the order in which the cases are met.
"""

_this_thread = threading.local()


class collect_notes:
    """A context manager that gathers the notes which this thread adds within its `with` block."""

    def __enter__(self) -> Notes:
        self._outer = getattr(_this_thread, "notes", None)
        notes = Notes()
        _this_thread.notes = notes
        return notes

    def __exit__(self, *_: object) -> None:
        _this_thread.notes = self._outer


def add_note(topic: str, note: str, seriousness: float = 0.0) -> None:
    """Add a note to the running analysis, unless it already has a more serious one on this topic."""
    notes = getattr(_this_thread, "notes", None)
    if notes is not None:
        new = (seriousness, note)
        notes[topic] = max(notes.get(topic, new), new)


def add_notes(notes: Notes) -> None:
    """Add the notes that a task collected to the analysis that is running in this thread."""
    for topic, (seriousness, note) in notes.items():
        add_note(topic, note, seriousness)


def sorted_notes(notes: Notes) -> list[str]:
    """Return the text of each note, in the alphabetical order of the topics."""
    return [notes[topic][1] for topic in sorted(notes)]


def first_of_each(notes: Iterable[str]) -> list[str]:
    """Return the notes without those whose first sentence repeats that of an earlier note."""
    by_first_sentence: dict[str, str] = {}
    for note in notes:
        by_first_sentence.setdefault(note.partition(". ")[0], note)
    return list(by_first_sentence.values())
