"""Numbers for a chapter's prose, and notices for its reader."""

import ast
from collections.abc import Mapping
from html import escape
from numbers import Integral, Real

from IPython.core.getipython import get_ipython
from IPython.display import display

GLUE_PREFIX = "application/papermill.record/"  # MyST-NB's mark of an output that is not shown


def glue(name: str, value: object, fmt: str | None = None) -> None:
    """Keep a value for the prose, which shows it with the ``glue:text`` role.

    Parameters
    ----------
    name : str
        The key. By convention it starts with the chapter: ``"c01-period"``.
    value : number or str
        What the prose shows. A negative number gets a true minus sign.
    fmt : str, optional
        A format specification, such as ``".1f"`` or ``".0%"``. By default an integer is written
        in full and any other number to three significant digits.
    """
    if fmt is None:
        fmt = "," if isinstance(value, Integral) else ".3g" if isinstance(value, Real) else ""
    text = format(value, fmt)
    if isinstance(value, Real):
        text = text.replace("-", "−")
    # Written here because importing MyST-NB's own glue would load Sphinx into every kernel.
    display(
        {GLUE_PREFIX + "text/plain": repr(text)},  # unquoted, "5,000" would be read as a tuple
        metadata={"scrapbook": {"name": name, "mime_prefix": GLUE_PREFIX}},
        raw=True,
    )


def glued_text(data: Mapping[str, str]) -> str:
    """Return the text in an output that `glue` made."""
    return ast.literal_eval(data[GLUE_PREFIX + "text/plain"])


def notice(title: str, text: str) -> None:
    """Show a box that a reader cannot miss; outside a notebook, print it."""
    plain = f"{title}. {text}"
    if get_ipython() is None:
        print(plain)
        return
    display({"text/html": notice_markup(title, text), "text/plain": plain}, raw=True)


def notice_markup(title: str, text: str) -> str:
    """Return the HTML of a notice."""
    return (
        '<div class="rpt-notice alert alert-warning" role="note">'
        f"<strong>{escape(title)}.</strong> {escape(text)}</div>"
    )


def simulated_notice(what: str = "The traces below") -> None:
    """Tell the reader that simulated signals stand in for recordings that are absent.

    Call it in a cell of its own, or at least not in a cell that has a figure caption.

    Parameters
    ----------
    what : str
        The plural subject of the sentence "... are simulated".
    """
    notice(
        "Simulated, not recorded",
        f"{what} are simulated, because the recordings were not available when this page was "
        "built. Run 'rpt fetch', and then this chapter again, to see real EEG.",
    )
