"""Matplotlib figures for files and reports. They need neither Qt nor a display."""

import io
from typing import Any

import matplotlib
from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from rotorloop.gcs.palette import SERIES

_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "text.parse_math": False,  # users' text may hold a $
}


def style() -> Any:
    """Return a context in which to make and save figures. It leaves the user's settings alone."""
    return matplotlib.rc_context(_STYLE)


def new_figure(rows: int = 1, columns: int = 1, height: float = 2.6, **sharing: Any) -> Any:
    """Return a page-wide figure, and its axes as a flat list. `height` is inches per row."""
    figure = Figure(figsize=(9.0, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def to_png(figure: Figure) -> bytes:
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":  # the default labels use mathtext, which is switched off
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(LogFormatter())
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()
