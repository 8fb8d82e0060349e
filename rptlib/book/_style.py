"""The book's plot style, and the one colour and marker that each method keeps."""

import warnings
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from IPython.core.getipython import get_ipython
from matplotlib.rcsetup import cycler
from matplotlib_inline.backend_inline import set_matplotlib_formats

# From the colour-blind-safe schemes of Okabe and Ito, and of Paul Tol. So many colours are not
# distinct for every reader, so markers differ too, and methods that need labels are dashed.
# A variant of one of the book's detectors keeps its hue.
_METHODS = {
    "RPT": ("#0072B2", "o", "-"),
    "Fractional RPT": ("#009E73", "s", "-"),
    "Adaptive RPT": ("#D55E00", "D", "-"),
    "CCA": ("#E69F00", "^", "-"),
    "FBCCA": ("#CC79A7", "v", "-"),
    "PSDA": ("#7F7F7F", "x", "-"),
    "IT-CCA": ("#56B4E9", "P", "--"),
    "Extended CCA": ("#332288", "*", "--"),
    "TRCA": ("#000000", "X", "--"),
    "Fractional RPT, screen": ("#00664A", "p", "-"),
    "Adaptive RPT, screen": ("#A32A00", "d", "-"),
    "Adaptive RPT, labels": ("#A32A00", "h", "--"),
    "Online CCA": ("#999933", "<", "-"),
    "Transfer CCA": ("#AA4499", ">", ":"),
    "Multi-stimulus CCA": ("#44AA99", "H", "--"),
    "TDCA": ("#6699CC", "8", "--"),
    "Riemann": ("#882255", "+", "--"),
}
_CLASSES = {"oacca": "Online CCA", "mscca": "Multi-stimulus CCA"}

COLOURS = {name: colour for name, (colour, _, _) in _METHODS.items()}
"""Each method's colour, by the name that it has in legends."""

_CYCLE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#332288", "#7F7F7F")

# Large type on a narrow figure survives a phone; an opaque ground survives dark mode.
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=_CYCLE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11.5,
    "figure.constrained_layout.use": True,
    "figure.dpi": 96,
    "figure.facecolor": "white",
    "figure.figsize": (6.8, 3.8),
    "font.size": 11.5,
    "grid.color": "#E6E6E6",
    "image.cmap": "cividis",
    "legend.edgecolor": "none",
    "legend.fontsize": 10.5,
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.8,
    "lines.markersize": 5.5,
    "savefig.facecolor": "white",
    "xtick.labelsize": 10.5,
    "ytick.labelsize": 10.5,
}


def use_style() -> None:
    """Apply the book's plot style. A chapter calls this once, in its import cell.

    In a notebook it also makes figures sharp on dense screens, and prints warnings without the
    path of the file that raised them.
    """
    mpl.rcParams.update(_STYLE)
    shell = get_ipython()
    if shell is not None:
        shell.run_line_magic("matplotlib", "inline")
        mpl.rcParams.update(_STYLE)  # starting the backend resets some of it
        set_matplotlib_formats("retina")
        plt.uninstall_repl_displayhook()  # it would draw each figure once more, for nobody
        warnings.formatwarning = _short_warning


def _short_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> str:
    return f"{category.__name__}: {message}\n"


def _plain(name: str) -> str:
    """Reduce 'Fractional RPT', 'fractional' and 'FractionalRPTDetector' to one spelling."""
    letters = "".join(filter(str.isalnum, name)).lower().removesuffix("detector")
    return letters.removesuffix("rpt") or letters


def method_style(method: str) -> dict[str, Any]:
    """Return the colour, marker, line style and label of a method, for ``Axes.plot``.

    Parameters
    ----------
    method : str
        A key of ``COLOURS``, or the name of the method's class. Case, spaces and hyphens do not
        count, and "fractional" and "adaptive" need no "RPT".

    Examples
    --------
    >>> method_style("ITCCA")
    {'color': '#56B4E9', 'marker': 'P', 'linestyle': '--', 'label': 'IT-CCA'}
    """
    wanted = _plain(_CLASSES.get(_plain(method), method))
    for name, (colour, marker, linestyle) in _METHODS.items():
        if _plain(name) == wanted:
            return {"color": colour, "marker": marker, "linestyle": linestyle, "label": name}
    raise ValueError(f"method must be one of {', '.join(_METHODS)}; got {method!r}")
