"""The site: `sphinx-build -W docs OUT`. It needs no network, either to build or to be read."""

import sys
from pathlib import Path

import adaptive

sys.path.insert(0, str(Path(__file__).parent / "extension"))

project = "adaptive-invasion"
release = adaptive.__version__
extensions = ["myst_parser", "sphinx_copybutton", "sphinx_gallery.gen_gallery", "manual_pages"]
exclude_patterns = ["examples"]
smartquotes = False  # They would make a dash of the hyphens in --flag.

myst_enable_extensions = ["colon_fence", "html_image"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["extension/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
copybutton_prompt_text = "$ "

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),  # A last line such as `result.plot()` would print its axes.
    "image_scrapers": ("manual_pages.figures",),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "remove_config_comments": True,
}
