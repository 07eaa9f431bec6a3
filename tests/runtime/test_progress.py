"""A long job says what it is doing, and a short one says nothing."""

import contextlib
import io
import re
import time

import pytest

import adaptive
import scenarios
from adaptive.runtime import progress


class NotebookStream(io.StringIO):
    """A standard error that looks like Jupyter's."""

    __module__ = "ipykernel.iostream"


def without_codes(text):
    """Return what a terminal was sent, without the codes for colours and for the cursor."""
    return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", text)


def wait_for(text, stream):
    """Wait until `text` has been written to the stream, for at most 30 s."""
    deadline = time.monotonic() + 30
    while text not in without_codes(stream.getvalue()) and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.mark.quick
def test_activities_appear_within_a_watched_job(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    with (
        contextlib.redirect_stderr(io.StringIO()) as stream,
        progress.show_progress("job [b]", True),
        progress.activity("hidden", show=False),
        progress.activity("part", 4) as advance,
    ):
        advance(3)
        wait_for("3/4", stream)
    shown = without_codes(stream.getvalue())
    assert "job [b]" in shown
    assert "3/4" in shown
    assert "hidden" not in shown


def test_every_analysis_shows_itself_only_when_asked_and_long(capsys, monkeypatch):
    scenario = scenarios.get("competition")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e6)
    adaptive.singular(scenario, progress=True)
    assert without_codes(capsys.readouterr().err) == ""

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    adaptive.singular(scenario)
    assert without_codes(capsys.readouterr().err) == ""

    titles = []  # An activity may end between two redrawings, so the display itself need not show every title.

    class RecordedActivity(progress.Activity):
        def __init__(self, title, *details):
            titles.append(title)
            super().__init__(title, *details)

    monkeypatch.setattr(progress, "Activity", RecordedActivity)
    adaptive.singular(scenario, progress=True)
    assert titles[:2] == ["singular: competition", "Gradient"]


def test_a_notebook_gets_one_line_with_no_cursor_codes(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    with (
        contextlib.redirect_stderr(NotebookStream()) as stream,
        progress.show_progress("job"),
        progress.activity("part", 4) as advance,
    ):
        advance(3)
        wait_for("part 3/4", stream)
    written = stream.getvalue()
    assert "part 3/4" in written
    assert "\x1b" not in written
    assert "\n" not in written
    assert written.endswith(" \r")
