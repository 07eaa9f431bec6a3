"""All the singular strategies in a range."""

import threading
from collections.abc import Iterable


def first_of_each(sorted_notes: Iterable[str]) -> list[str]:
    """One note of each kind, which its first sentence names."""
    kinds: dict[str, str] = {}
    for note in sorted_notes:
        kinds.setdefault(note.partition(". ")[0], note)
    return list(kinds.values())


Remarks = dict[str, tuple[float, str]]
"""Topic -> how serious the worst case is, and its note. So the order in which cases are met doesn't matter."""


_current = threading.local()


class collect_notes:
    """Gathers the remarks that this thread makes within a `with` block."""

    def __enter__(self) -> Remarks:
        own = Remarks()
        self._outer, _current.remarks = getattr(_current, "remarks", None), own
        return own

    def __exit__(self, *_: object) -> None:
        _current.remarks = self._outer


def add_note(topic: str, note: str, seriousness: float = 0.0) -> None:
    remarks = getattr(_current, "remarks", None)
    if remarks is not None:
        remarks[topic] = max(remarks.get(topic, (seriousness, note)), (seriousness, note))


def pass_on(remarks: Remarks) -> None:
    for topic, (seriousness, note) in remarks.items():
        add_note(topic, note, seriousness)


def sorted_notes(remarks: Remarks) -> list[str]:
    return [remarks[topic][1] for topic in sorted(remarks)]
