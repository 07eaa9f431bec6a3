"""The manual's examples run and print what it shows, its links lead somewhere, and its site is complete."""

import dataclasses
import html
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import adaptive
import scenarios
import strategies
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.limits import LIMITS
from scenarios.cli.commands import app
from scenarios.plans import keywords
from tests.marks import long_if

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
LATER_PAGES = [DOCS / "tutorial.md", *DOCS.glob("how-to/*.md"), *DOCS.glob("papers/*.md")]
NUMBER = r"(-?\d+\.\d+)(?: ± (\d+\.\d+))?"


def blocks(page):
    """Each block's language and text, and the block of `text` that directly follows it, which is its output."""
    pattern = r"^```(python|console|toml|csv)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def shows(shown, printed):
    """Whether `shown` is what was printed, but for line breaks, what `…` stands for, and another machine's rounding."""
    shown, printed = (" ".join(re.sub("─+", "─", text).split()) for text in (shown, printed))
    parts = [re.split(NUMBER, part.strip())[::3] for part in shown.split("…")]
    found = re.fullmatch(".*?".join(NUMBER.join(map(re.escape, words)) for words in parts), printed)
    return bool(found) and all(
        float(value) == pytest.approx(float(expected), rel=1e-3, abs=6 * float(error or 0))
        for (expected, error), value in zip(re.findall(NUMBER, shown), found.groups()[::2], strict=True)
    )


@pytest.mark.parametrize(
    ("shown", "true"),
    [
        ("x invades,\n  at 0.25 ± 0.01. It has 2.50001 types.", True),
        ("… at 0.27 ± 0.02. …", True),
        ("… at 0.45 ± 0.01. …", False),
        ("… has 2.6 types.", False),
        ("x fails, …", False),
        ("x invades,", False),
    ],
)
def test_only_true_output_passes(shown, true):
    assert shows(shown, "x invades, at 0.25 ± 0.01. It has 2.5 types.\n") is true


@pytest.mark.parametrize("page", long_if(filter(blocks, PAGES), LATER_PAGES), ids=lambda page: page.stem)
def test_examples(page, cli, here):
    for language, text, output in blocks(page):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            (here / named[1]).write_text(text, "utf-8")
        elif language == "console":
            before, *commands = re.split(r"^\$ ", text, flags=re.MULTILINE)
            assert not before
            for line, _, shown in (command.partition("\n") for command in commands):
                assert line.startswith("adaptive ")
                printed = cli(*shlex.split(line)[1:]).stdout
                assert printed and shows(shown or "…", printed), printed
        else:
            (here / "example.py").write_text(text, "utf-8")
            done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
            assert (done.returncode, done.stderr) == (0, "")
            assert shows(output or "…", done.stdout), done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r'(?:\]\(|<img src=")(?!https:)([^)"#]*)#?([^)"]*)', text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.quick
def test_the_tour_names_files_that_exist():
    paths = re.findall(r"`((?:\w+/)+(?:[a-z_]+\.py|[\w-]+/))`", (DOCS / "architecture.md").read_text("utf-8"))
    assert len(paths) > 50
    assert [path for path in paths if not ((ROOT / path).exists() or (ROOT / "adaptive" / path).exists())] == []


def test_the_limits_are_stated():
    scale = (DOCS / "how-to" / "run-at-scale.md").read_text("utf-8")
    assert [name for name, most in LIMITS.items() if f"| {name} | {most:,} |" not in scale] == []


def reference(page):
    return (DOCS / "reference" / page).read_text("utf-8")


@pytest.mark.quick
@pytest.mark.parametrize("page", ["api.md", "command.md"])
def test_the_reference_is_current(page):
    up_to_date = runpy.run_path(str(DOCS / "reference" / "generate.py"))["up_to_date"]
    assert reference(page) == up_to_date(reference(page)), "Run: python docs/reference/generate.py"


def public():
    return [(package, name) for package in (adaptive, strategies, scenarios) for name in package.__all__]


def test_the_reference_has_every_name_argument_and_field():
    page = reference("api.md")
    entry = r"^### (?:Result )?`(?:(\w+)\.)?(\w+)`\n(.*?)(?=^###? |\Z)"
    entries = {(module, name): text for module, name, text in re.findall(entry, page, re.DOTALL | re.MULTILINE)}
    assert [name for package, name in public() if (package.__name__, name) not in entries] == []

    options = page[page.index("## Options") : page.index("| option |")]
    for name in ANALYSES:
        described = entries["adaptive", name] + options
        assert [word for word in keywords(name) if not re.search(rf"[( `]{word}[=,)`]", described)] == []

    for kind in adaptive.Result.__subclasses__():
        if kind.__module__.startswith("adaptive."):
            described = entries["", kind.__name__] + entries["adaptive", "Result"]
            assert [field.name for field in dataclasses.fields(kind) if f"`{field.name}`" not in described] == []


def test_every_public_name_has_its_own_docstring():
    things = {name: getattr(package, name) for package, name in public() if name != "__version__"}
    assert [name for name, one in things.items() if (one.__doc__ or f"{name}(").startswith(f"{name}(")] == []


def test_the_reference_has_every_command_and_flag():
    commands, _, shared = reference("command.md").partition("## Shared options")
    sections = dict(re.findall(r"^### `(\w+)`\n(.*?)(?=^#|\Z)", commands, re.DOTALL | re.MULTILINE))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            word = option.opts[0] if option.opts[0].startswith("-") else option.metavar
            assert re.search(rf"`{re.escape(word)}[ `]", sections[name]), (name, word)
            assert re.search(rf"^- `{re.escape(word)}( .*)?`: \S", sections[name] + shared, re.MULTILINE), (name, word)


EXAMPLE = '''"""
A question
==========
"""

import pathlib

import matplotlib.pyplot as plt

pathlib.Path("results").mkdir()
plt.plot([1, 2])
print("The answer is", 6 * 7)
'''


@pytest.mark.long
def test_the_site_builds_offline_and_again_after_an_edit(here):
    """With one quick example in place of the gallery's, which .ci/run builds in full."""
    pytest.importorskip("sphinx_gallery")
    shutil.copy(ROOT / "README.md", here)
    (here / "scenarios").symlink_to(ROOT / "scenarios")  # A page links to a file in it.
    shutil.copytree(DOCS, "docs", ignore=shutil.ignore_patterns("gallery"))
    examples = here / "docs" / "examples"
    for script in examples.glob("*.py"):
        script.write_text('"""\nA stub\n======\n"""\n', "utf-8")

    def build():
        return subprocess.run([sys.executable, "-m", "sphinx", "-qW", "docs", "out"], capture_output=True, text=True)

    def read(page):
        return html.unescape((here / "out" / page).read_text("utf-8"))

    (examples / "98_first.py").write_text(EXAMPLE, "utf-8")
    done = build()
    assert done.returncode == 0, done.stderr
    assert "The answer is 42" in read("gallery/98_first.html")
    assert {path.suffix for path in here.glob("out/_downloads/*/98_first.*")} >= {".py", ".ipynb"}
    assert list(here.rglob("results")) == []
    api = re.sub("<[^>]*>", "", read("reference/api.html"))
    assert [name for package, name in public() if f"{package.__name__}.{name}" not in api] == []
    assert "Speed and limits" in read("index.html")
    for page in here.glob("out/**/*.html"):
        assert not re.search(r'(src|<link[^>]* href)="(https?:)?//|<!-- (insert|site):', read(page)), page
    for sheet in here.glob("out/**/*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", read(sheet)), sheet

    (examples / "98_first.py").unlink()
    (examples / "99_renamed.py").write_text(EXAMPLE.replace("6 * 7", "6 * 9"), "utf-8")
    done = build()
    assert done.returncode == 0, done.stderr
    assert "The answer is 54" in read("gallery/99_renamed.html")

    (examples / "99_renamed.py").write_text(EXAMPLE + "assert 6 * 9 == 42\n", "utf-8")
    done = build()
    assert done.returncode != 0 and "AssertionError" in done.stderr


@pytest.mark.long
def test_the_pictures_can_be_drawn_again(here):
    done = subprocess.run([sys.executable, DOCS / "pictures" / "draw.py", here], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    shown = {name for page in PAGES for name in re.findall(r"pictures/([\w-]+\.png)", page.read_text("utf-8"))}
    assert {path.name for path in here.glob("*.png")} == {path.name for path in DOCS.glob("pictures/*.png")} == shown
