"""Sphinx settings: the README, the manual and the docstrings as one searchable site.

From the top of the checkout: python -m sphinx -W -c docs/site . build/site
"""

import re
import shutil
from pathlib import Path

import nbpss_core

project = "nbpss"
release = nbpss_core.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
myst_heading_anchors = 4
smartquotes = False  # they would turn --option into a dash

default_role = "code"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"nbpss {release}"
html_show_copyright = False
html_copy_source = False


def add_navigation(app, name, source):
    """Make the README's table of pages the menu, so that a page that it lacks fails the build."""
    if name != root_doc:
        return
    rows = re.findall(r"^\| ([^|]+) \|(.*\.md\).*)$", source[0].split("## Manual")[1], re.MULTILINE)
    menus = {purpose.capitalize(): re.findall(r"\]\((\S+)\.md\)", row) for purpose, row in rows}
    menus["Reference"] = ["docs/site/*"]
    for caption, pages in menus.items():
        lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", "", *pages, "```"]
        source[0] += "\n" + "\n".join(lines) + "\n"


def skip_protocol_members(app, what, name, member, skip, options):
    """Leave out the methods of families and effects, which their protocols describe."""
    if app.env.docname.endswith(("nbpss_families", "nbpss_effects")) and what == "class":
        return skip or not isinstance(member, type)
    return None


def add_front_page(app, error):
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("autodoc-skip-member", skip_protocol_members)
    app.connect("build-finished", add_front_page)
