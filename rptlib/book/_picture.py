"""From a figure to the picture that a widget shows. A build does this hundreds of times."""

import base64
import io
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from PIL import Image

_DPI = 130

_renderer = lru_cache(maxsize=4)(RendererAgg)


class _Canvas(FigureCanvasAgg):
    """Matplotlib keeps measured text and parsed formulas with the renderer, so frames share one."""

    def get_renderer(self) -> RendererAgg:
        return _renderer(*self.get_width_height(physical=True), self.figure.dpi)


# Private methods of an axis, each with what its result depends on besides the axis's range.
_REPEATED: dict[str, Callable[[Any], Iterable[float]]] = {
    "_update_ticks": lambda ax: ax.bbox.size,
    "_get_ticklabel_bboxes": lambda ax: (*ax.bbox.bounds, *ax.viewLim.bounds),
}


def _remember(axis: Axis, name: str) -> None:
    """Keep a method's result until the axis moves or changes.

    In one drawing with constrained layout, Matplotlib places and measures the same ticks some
    fifteen times.
    """
    method = getattr(axis, name, None)
    kept: dict[tuple[float, ...], Any] = {}
    if method is None or type(axis) not in (XAxis, YAxis):
        return

    def once(*arguments: Any, **options: Any) -> Any:
        state = (*axis.get_view_interval(), *_REPEATED[name](axis.axes))
        if state not in kept:
            kept.clear()
            kept[state] = method(*arguments, **options)
        return kept[state]

    vars(axis)[name] = once


def encode(figure: Figure) -> tuple[str, tuple[int, int]]:
    """Close a figure, and return it as WebP in base 64, with its width and height in pixels."""
    plt.close(figure)
    figure.set_dpi(_DPI)
    canvas = _Canvas(figure)
    axes = [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]
    for axis, name in product(axes, _REPEATED):
        _remember(axis, name)
    try:
        canvas.draw()  # savefig would draw it twice
    finally:  # the function may change this figure and return it again
        for axis, name in product(axes, _REPEATED):
            vars(axis).pop(name, None)
    buffer = io.BytesIO()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    picture.save(buffer, format="webp", lossless=True, method=1, quality=0)
    return base64.b64encode(buffer.getvalue()).decode(), picture.size
