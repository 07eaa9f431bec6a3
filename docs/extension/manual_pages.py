"""A Sphinx extension that makes the site's pages from Markdown that also reads well in the repository.

What only the site needs is in HTML comments, which the repository doesn't show:

    <!-- insert: README -->    the README
    <!-- site: ... -->         any MyST, such as a table of contents
"""

import os
import re
import shutil
import tempfile
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx_gallery.scrapers import matplotlib_scraper

DOCS = Path(__file__).resolve().parents[1]
README = DOCS.parent / "README.md"
EXAMPLES = DOCS / "examples"
GALLERY = DOCS / "gallery"


def _on_site(path):
    """The page that stands for a file or a folder of the repository."""
    if path == README:
        return DOCS / "index.md"
    if path == EXAMPLES:
        return GALLERY / "index.rst"
    if path.parent == EXAMPLES and path.suffix == ".py":
        return GALLERY / f"{path.stem}.rst"
    return path


def _relinked(text, written_in, shown_in):
    def target(match):
        path = _on_site((written_in / match[0]).resolve())
        download = "" if path.is_relative_to(DOCS) else "path:"
        return download + Path(os.path.relpath(path, shown_in)).as_posix()

    return re.sub(r'(?:(?<=\]\()|(?<=<img src="))[\w./-]+(?=[#)"])', target, text)


def _write_page(app, name, source):
    page = DOCS / f"{name}.md"
    if not page.exists():
        return
    text = _relinked(source[0], page.parent, page.parent)
    if "<!-- insert:" in text:
        app.env.note_reread()  # Sphinx can't tell when the README has changed.
    _, _, readme = README.read_text("utf-8").partition("\n")
    text = text.replace("<!-- insert: README -->", _relinked(readme, README.parent, page.parent))
    source[0] = re.sub(r"<!-- site:(.*?)-->", r"\1", text, flags=re.DOTALL)


def _prepare_gallery(app, config):
    """Run every example afresh, in a copy of their folder, so that what they save is not left in the repository."""
    shutil.rmtree(GALLERY, ignore_errors=True)
    scratch = tempfile.TemporaryDirectory()
    config.sphinx_gallery_conf["examples_dirs"] = str(shutil.copytree(EXAMPLES, Path(scratch.name) / "examples"))
    app.connect("build-finished", lambda *_: scratch.cleanup())


def figures(block, variables, settings):
    """An example's figures, all at one resolution, which is enough for a fine screen."""
    return matplotlib_scraper(block, variables, settings, dpi=180)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("config-inited", _prepare_gallery, priority=1)  # Before sphinx-gallery reads its settings.
    app.connect("source-read", _write_page)
    return {"parallel_read_safe": True}
