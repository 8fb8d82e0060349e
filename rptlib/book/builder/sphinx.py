"""The Sphinx extension that makes the HTML work with no network, widgets included."""

import re
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

_MATHJAX = "tex-svg-full.js"  # draws its own glyphs, so that one file is all of MathJax
_FIGURE = re.compile(r'(<img [^>]*)style="width: (\d+)px; height: (\d+)px;"')


def _add_static_files(app: Sphinx) -> None:
    package = distribution("sphinx-mathjax-offline")
    mathjax = package.locate_file(f"sphinx-mathjax-offline/static/mathjax/{_MATHJAX}")
    app.config.html_static_path += [str(Path(__file__).with_name("static")), str(mathjax)]
    app.config.mathjax_path = _MATHJAX


def _leave_unlinked(
    app: Sphinx, _env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """In a preview of some pages, show a link to any other page as plain text."""
    if not app.config.rpt_preview or node.get("refdomain") == "cite":
        return None
    return text


def _unlink_absent_files(app: Sphinx, doctree: nodes.document) -> None:
    """Do the same for a Markdown link to a page's file, which MyST resolves with no such event."""
    if not app.config.rpt_preview:
        return
    for link in list(doctree.findall(pending_xref)):
        # To a file that is there, the link has the page's name and no extension.
        if link["reftype"] == "myst" and link["reftarget"].partition("#")[0].endswith(".md"):
            link.replace_self(nodes.inline("", "", *link[0].children))


def _fold_solutions(_app: Sphinx, doctree: nodes.document) -> None:
    """Move each code cell tagged ``solution`` into the folded admonition before it."""
    for cell in list(doctree.findall(nodes.container)):
        if "tag_solution" not in cell["classes"]:
            continue
        before = cell.previous_sibling()
        if isinstance(before, nodes.admonition) and "dropdown" in before["classes"]:
            cell.parent.remove(cell)
            before.append(cell)
        else:
            logging.getLogger(__name__).warning(
                "a cell tagged 'solution' must directly follow an admonition of class 'dropdown'",
                location=cell,
            )


def _load_figures_late(
    _app: Sphinx, _page: str, _template: str, context: dict[str, Any], _doctree: object
) -> None:
    """Fetch a figure only as the reader nears it. Its size, as attributes, keeps its place."""
    if "body" in context:
        context["body"] = _FIGURE.sub(r'\1width="\2" height="\3" loading="lazy"', context["body"])


def _say_the_title_once(
    app: Sphinx, _page: str, _template: str, context: dict[str, Any], _doctree: object
) -> None:
    """Keep the opening page's tab from reading "Title — Title"."""
    if context.get("title") == app.config.html_title:
        context["titlesuffix"] = context["docstitle"] = ""


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension."""
    app.add_config_value("rpt_preview", False, "env")
    app.connect("builder-inited", _add_static_files)
    app.connect("doctree-read", _fold_solutions)
    app.connect("doctree-read", _unlink_absent_files)
    app.connect("html-page-context", _load_figures_late)
    app.connect("html-page-context", _say_the_title_once)
    app.connect("missing-reference", _leave_unlinked, priority=900)
    app.add_css_file("rptlib.css", priority=900)
    app.add_js_file("rptlib-mode.js")
    app.add_js_file("rptlib.js")
    return {"parallel_read_safe": True}
