"""The manual's examples run, its links lead somewhere, and its reference pages are complete."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import adaptive
import scenarios
import strategies
from adaptive.core.limits import LIMITS
from scenarios.analyses import ANALYSES, keywords
from scenarios.cli.commands import app
from scenarios.cli.options import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|console|toml|csv)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_examples(page, cli, here):
    for language, text in blocks(page):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            (here / named[1]).write_text(text, "utf-8")
        elif language == "console":
            for line in text.splitlines():
                assert line.startswith("$ adaptive ")
                assert cli(*shlex.split(line)[2:]).stdout
        else:
            (here / "example.py").write_text(text, "utf-8")
            done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
            assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target
        assert path.exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower()


def test_the_reference_is_complete():
    api, command, scale = (
        (ROOT / "docs" / name).read_text("utf-8")
        for name in ("reference/api.md", "reference/command.md", "how-to/run-at-scale.md")
    )
    names = {*adaptive.__all__, *strategies.__all__, *scenarios.__all__, *(k for a in ANALYSES for k in keywords(a))}
    assert [name for name in names if f"`{name}" not in api] == []
    assert [one.name for one in app.registered_commands if f"| `{one.name}" not in command] == []
    flags = [option.__metadata__[0].default for option in OPTIONS.values()]
    assert [flag for flag in flags if flag not in command] == []
    assert [name for name, most in LIMITS.items() if f"| {name} | {most:,} |" not in scale] == []
