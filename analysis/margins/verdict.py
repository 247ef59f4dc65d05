"""Measures the margins of all four axes, and judges them."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rotorloop.analysis.margins.actuators import AXES
from rotorloop.analysis.margins.crossings import Crossing, smallest
from rotorloop.analysis.margins.hover import derive_hover
from rotorloop.analysis.margins.injection import HoverError
from rotorloop.analysis.margins.loops import AxisLoop, LoopAnalyser
from rotorloop.analysis.margins.one_flight import measure_in_one_flight
from rotorloop.simulation.job import Job

_FIGURES = (
    "crossover_hz",
    "phase_margin_deg",
    "phase_crossover_hz",
    "gain_margin_db",
    "gain_reduction_hz",
    "gain_reduction_margin_db",
)


class LoopMargins(NamedTuple):
    """The loops of one controller in a hover."""

    hover: str  # what was flown
    loops: dict[str, AxisLoop]  # empty if the hover failed
    problem: str | None  # why it failed

    def failures(self, phase: float | None = None, gain: float | None = None) -> list[str]:
        """Return each reason not to pass, with these least margins in degrees and dB."""
        if self.problem:
            return [self.problem]
        return [
            f"{axis}: {text}"
            for axis, loop in self.loops.items()
            for text in _axis_failures(loop, phase, gain)
        ]

    def figures(self, axis: str) -> dict[str, Any]:
        """Return one axis as `--json` prints it. A figure that cannot be trusted is None."""
        loop = self.loops.get(axis)
        problem = loop.problem if loop else self.problem
        result: dict[str, Any] = dict.fromkeys((*_FIGURES, "coherence", "at_least"))
        result |= {"crossovers": [], "problem": problem}
        if problem or not loop:
            return result
        values = [value for kind in loop.crossings for value in smallest(kind) or (None, None)]
        result |= zip(_FIGURES, values, strict=True)
        least = [margin if math.isfinite(margin) else None for margin in loop.least]
        result["at_least"] = dict(zip(_FIGURES[1::2], least, strict=True))
        result["crossovers"] = [
            dict(zip(_FIGURES[:2], crossing, strict=True)) for crossing in loop.crossings.phase
        ]
        if crossover := result["crossover_hz"]:
            response = loop.response
            result["coherence"] = float(
                np.interp(crossover, response.frequency, response.coherence)
            )
        return result


def measure_margins(
    job: Job, timeout: float, progress: Callable[[str], None] = lambda _: None
) -> LoopMargins:
    """Measure each axis's loop in a hover that is derived from `job`."""
    hover, description = derive_hover(job)
    loops = {}
    try:
        if job.controller.autopilot:
            progress("measuring the four axes in one flight")
            return LoopMargins(description, measure_in_one_flight(hover, timeout), None)
        progress("checking that the hover is stable")
        analyser = LoopAnalyser(hover, timeout)
        for index, axis in enumerate(AXES):
            progress(f"measuring {axis}")
            loops[axis] = analyser.measure(index)
    except HoverError as error:
        return LoopMargins(description, {}, f"the hover is unstable or cannot be held: {error}")
    return LoopMargins(description, loops, None)


def _axis_failures(loop: AxisLoop, phase: float | None, gain: float | None) -> Iterator[str]:
    crossings, least = loop.crossings, loop.least
    if loop.problem:
        yield loop.problem
    elif not crossings.phase and (phase, gain) != (None, None):
        yield "the loop's gain never crosses 1, so the controller does not hold this axis"
    else:
        yield from _shortfall("phase", crossings.phase, least.phase, phase, "degrees")
        yield from _shortfall("gain", crossings.gain, least.gain, gain, "dB")
        yield from _shortfall("gain reduction", crossings.reduction, least.reduction, gain, "dB")


def _shortfall(
    name: str, crossings: list[Crossing], least: float, required: float | None, unit: str
) -> Iterator[str]:
    """Yield a sentence unless the margin is certain to be the required one or more."""
    if required is None or least >= required:
        return
    nearest = smallest(crossings)
    if nearest and nearest.margin < required:
        yield f"the {name} margin is {nearest.margin:.1f} {unit}, under the required {required:g}"
    else:
        yield (
            f"the measurement shows only that the {name} margin is at least {least:.1f} {unit}, "
            f"and {required:g} is required"
        )
