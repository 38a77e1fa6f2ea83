"""Sphinx's settings. Formulas are plain text and the theme brings its own files, so the site needs no network."""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes

import crstats as cr

project = html_title = "crstats"
release = cr.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
source_suffix = [".md", ".rst"]
myst_heading_anchors = 4
smartquotes = False
default_role = "py:obj"
highlight_language = "none"

autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
add_module_names = True
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 90

html_theme = "pydata_sphinx_theme"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
html_show_search_summary = False  # a browser refuses to fetch the excerpts for a site that is opened as files
html_sidebars: dict[str, list[str]] = {"index": [], "docs/gallery": []}
html_context = {"default_mode": "auto"}
html_theme_options = {"collapse_navigation": True, "navigation_depth": 2, "secondary_sidebar_items": ["page-toc"]}

_CALL = re.compile(r"(?:cr\.|crstats\.)?(\w+)(\.\w+)?(?:\(.*)?")


def _link(target: str, *children: nodes.Node) -> nodes.Node:
    return addnodes.pending_xref("", *children, refdomain="py", reftype="obj", reftarget=f"crstats.{target}")


def _link_calls(doctree: Any) -> None:
    """Make code such as `fine_gray(...)` in a Markdown page a link to its place in the reference."""
    for code in list(doctree.findall(nodes.literal)):
        call = _CALL.fullmatch(code.astext())
        if call and call[1] in cr.__all__ and not isinstance(code.parent, nodes.reference | nodes.title | nodes.inline):
            member = call[2] if call[2] and hasattr(getattr(cr, call[1]), call[2][1:]) else ""
            code.replace_self(_link(call[1] + member, code.deepcopy()))


def _link_types(doctree: Any) -> None:
    """Do the same for the types of a docstring's arguments and results."""
    for kind in list(doctree.findall(lambda node: isinstance(node, nodes.term | nodes.classifier))):
        if (name := kind.astext()) in cr.__all__ and name[0].isupper() and isinstance(kind[0], nodes.Text):
            kind[:] = [_link(name, nodes.inline(text=name))]


def _link_public_names(app: Any, doctree: Any) -> None:
    (_link_types if app.env.docname.startswith("api/") else _link_calls)(doctree)


def setup(app: Any) -> None:
    app.connect("doctree-read", _link_public_names)
