"""Draws `Flight.plot`, as a pyplot figure in the user's own style."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rotorloop.bus.topics import LOGGED, TICK_TOPICS, unit_of
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError

_MAX_PANELS = 30
_MAX_LEGEND = 10  # lines; with more, the colours repeat
_MAX_MAGNITUDE = 1e150  # matplotlib cannot scale an axis to much more


class Panel(NamedTuple):
    """One plot against time."""

    title: str
    unit: str
    values: NDArray[Any]  # a row for each tick
    labels: Sequence[str] = ()  # of the columns; by default their indices
    reference: Floats | None = None  # drawn dashed

    @classmethod
    def of_signal(cls, name: str, values: NDArray[Any]) -> "Panel":
        topic, *path = name.split(".")
        if topic not in TICK_TOPICS:
            return cls(name, "s" if name == "law.compute" else "", values)
        kind: Any = LOGGED[topic].message
        for part in path:
            field = kind.fields[part]
            kind = field.kind
        return cls(name, unit_of(field.description), values, getattr(kind, "_fields", ()))


class _FlightFigure(Figure):
    """A figure that a notebook shows once, whether or not it is the value of its cell."""

    def _repr_mimebundle_(self, **_: object) -> None:
        # The inline backend shows every open figure at the end of the cell.
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)


def overview(position: Floats, reference: Floats, motors: Floats) -> list[Panel]:
    """Return the panels that show how well a flight went."""
    with np.errstate(all="ignore"):
        error = position - reference
    return [
        Panel("Position, and its reference (dashed)", "m", position, "xyz", reference),
        Panel("Position error", "m", error, "xyz"),
        Panel("Motor commands", "0 to 1", motors, "1234"),
    ]


def battery_overview(battery: NDArray[np.void]) -> list[Panel]:
    """Return the panels for the rows of `truth.battery`; none on an ideal supply."""
    panels = [
        Panel("Battery voltage", "V", battery["voltage"]),
        Panel("Battery charge", "%", 100 * battery["charge"]),
        Panel("Energy delivered", "W h", battery["energy"]),
    ]
    return panels if battery["present"].any() else []


def plot_panels(title: str, t: Floats, panels: Sequence[Panel]) -> Figure:
    """Return a figure with the panels above each other."""
    if len(panels) > _MAX_PANELS:
        raise InputError(f"{len(panels)} signals are too many for one figure; name {_MAX_PANELS}")
    size = (9.0, 1.0 + 1.7 * len(panels))
    figure = pyplot.figure(FigureClass=_FlightFigure, figsize=size, layout="constrained")
    figure.suptitle(title, parse_math=False)
    rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(rows, panels, strict=True):
        _draw(axes, t, panel)
    rows[-1].set_xlabel("time (s)")
    return figure


def _draw(axes: Any, t: Floats, panel: Panel) -> None:
    columns = _drawable_columns(panel.values)
    for index, values in enumerate(columns):
        known = np.pad(~np.isnan(values), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show these
        dots = {"marker": ".", "markersize": 3, "markevery": alone} if alone.any() else {}
        label = panel.labels[index] if panel.labels else f"[{index}]"
        (line,) = axes.plot(t, values, linewidth=1, label=label, **dots)
        if panel.reference is not None:
            reference = _drawable_columns(panel.reference)[index]
            axes.plot(t, reference, "--", linewidth=1, color=line.get_color())
    axes.set_title(panel.title, loc="left", fontsize="medium")
    axes.set_ylabel(panel.unit)
    axes.grid(alpha=0.3)
    if 1 < len(columns) <= _MAX_LEGEND:
        axes.legend(
            ncols=len(columns),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderpad=0,
            frameon=False,
            fontsize="small",
            handlelength=1,
            columnspacing=1,
        )


def _drawable_columns(values: NDArray[Any]) -> Floats:
    return np.atleast_2d(np.where(np.abs(values) < _MAX_MAGNITUDE, values, np.nan).T)
