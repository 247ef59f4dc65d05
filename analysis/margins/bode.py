"""Draws the Bode plots of the four loops, with their margins marked."""

from typing import Any

import numpy as np

from rotorloop.analysis.margins.crossings import MIN_COHERENCE, interpolate, smallest
from rotorloop.analysis.margins.loops import AxisLoop
from rotorloop.analysis.margins.verdict import LoopMargins
from rotorloop.gcs.figures import new_figure, style, to_png
from rotorloop.gcs.palette import BLUE, GREEN, GREY, PURPLE, VERMILION

_GAIN_RANGE = (-60, 60)  # dB
_LEGEND = {"fontsize": "small", "frameon": True, "edgecolor": "none", "handlelength": 1}
_PHASE_RANGE = (-360, 0)  # degrees; the phase is wrapped into it


def draw_bode(margins: LoopMargins, title: str) -> bytes:
    """Return a PNG image with the gain above the phase, for each axis."""
    with style():
        figure, panels = new_figure(4, 2, height=2.1, sharex=True)
        for index, (axis, loop) in enumerate(margins.loops.items()):
            top = index // 2 * 4 + index % 2
            gain, phase = panels[top], panels[top + 2]
            _draw_response(gain, phase, loop)
            if loop.problem:
                gain.set_title(f"{axis}: the measurement cannot be trusted", color=VERMILION)
            else:
                gain.set_title(axis if loop.crossings.phase else f"{axis}: no crossover")
                _mark_margins(gain, phase, loop)
        for panel in panels[-2:]:
            panel.set_xlabel("frequency (Hz); grey points have a low coherence")
        figure.suptitle(title, fontsize="medium", wrap=True)
        return to_png(figure)


def _draw_response(gain: Any, phase: Any, loop: AxisLoop) -> None:
    response = loop.response
    frequency, coherent = response.frequency, response.coherence >= MIN_COHERENCE
    fine, curve = interpolate(response)
    hidden = np.interp(fine, frequency, response.coherence) < MIN_COHERENCE
    for panel, convert in ((gain, _decibels), (phase, _degrees)):
        line, points = convert(curve), convert(response.loop)
        wraps = np.abs(np.diff(line, prepend=line[0])) > 180
        panel.semilogx(fine, np.where(hidden | wraps, np.nan, line), color=BLUE)
        for chosen, colour in ((coherent, BLUE), (~coherent, "0.7")):
            panel.plot(frequency[chosen], points[chosen], ".", color=colour, markersize=2.5)
    gain.axhline(0, color=GREY, linewidth=0.8)
    gain.set(ylabel="gain (dB)", ylim=_GAIN_RANGE)
    phase.axhline(-180, color=GREY, linewidth=0.8)
    phase.set(ylabel="phase (degrees)", ylim=_PHASE_RANGE, yticks=range(-360, 1, 90))


def _mark_margins(gain: Any, phase: Any, loop: AxisLoop) -> None:
    """Draw each margin as a bar from the critical level to the curve."""
    fine, curve = interpolate(loop.response)
    marks = (
        (phase, -180, _degrees, VERMILION, "phase margin {:.1f}°"),
        (gain, 0, _decibels, GREEN, "gain margin {:.1f} dB"),
        (gain, 0, _decibels, PURPLE, "reduction margin {:.1f} dB"),
    )
    for crossings, (panel, level, convert, colour, text) in zip(loop.crossings, marks, strict=True):
        if nearest := smallest(crossings):
            at = nearest.frequency
            label = f"{text.format(nearest.margin)} at {at:.3g} Hz"
            end = np.interp(at, fine, convert(curve))
            panel.plot([at, at], [level, end], color=colour, linewidth=2.5, label=label)
            panel.legend(loc="upper right" if panel is gain else "upper left", **_LEGEND)
            for each in (gain, phase):
                each.axvline(at, color=colour, linestyle=":", linewidth=0.8)


def _decibels(loop: Any) -> Any:
    return 20 * np.log10(np.abs(loop) + 1e-300)


def _degrees(loop: Any) -> Any:
    return np.degrees(np.angle(-loop)) - 180
