"""Reads the margins of a stable loop from its frequency response."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from rotorloop.analysis.margins.response import Complexes, Response, open_loop
from rotorloop.geometry.vector import Floats

MIN_COHERENCE = 0.9
_POINTS_PER_LINE = 12
_DRAWS = 40  # of the noise; the worst of them is about two standard deviations out
_MAX_INTEGRATORS = 6
_MAX_BEND = 0.4
_LOW_LINES = 6  # the lines that are far apart


class Crossing(NamedTuple):
    """A frequency at which the loop's gain is 1, or its phase is -180 degrees."""

    frequency: float  # Hz
    margin: float  # degrees or dB; how far the loop is from -1 there


class Crossings(NamedTuple):
    """All crossings of one loop, by frequency."""

    phase: list[Crossing]  # the gain is 1
    gain: list[Crossing]  # the phase is -180 degrees, and more gain would reach -1
    reduction: list[Crossing]  # the same, where less gain would


class LeastMargins(NamedTuple):
    """The least margins that a measurement's errors and its lowest frequency leave possible."""

    phase: float  # degrees; infinite if there is none
    gain: float  # dB
    reduction: float  # dB


def smallest(crossings: list[Crossing]) -> Crossing | None:
    return min(crossings, key=lambda crossing: crossing.margin, default=None)


def find_crossings(response: Response) -> Crossings:
    """Return the crossings at which the measurement is coherent."""
    frequency, coherence = response.frequency, response.coherence
    return Crossings(
        *(
            [c for c in kind if np.interp(c.frequency, frequency, coherence) >= MIN_COHERENCE]
            for kind in _crossings(*interpolate(response))
        )
    )


def least_margins(response: Response) -> LeastMargins:
    """Return the smallest margins among draws of the noise, and of the ways to interpolate."""
    random = np.random.default_rng(0)
    counts = _integrator_counts(response)
    least = np.full(3, np.inf)
    for draw in range(_DRAWS):
        noise = random.normal(size=(len(response.sigma), 2)) @ [1, 1j] / math.sqrt(2)
        loop = open_loop(response.complementary + (response.sigma * noise if draw else 0))
        found = _crossings(*_spline(response.frequency, loop, counts[draw % 2]))
        margins = [min((c.margin for c in kind), default=np.inf) for kind in found]
        # Below the lowest line the gain is taken to rise, but the phase may do anything.
        margins[2] = min(margins[2], 20 * math.log10(max(abs(loop[0]), 1.0)))
        least = np.minimum(least, margins)
    return LeastMargins(*least.tolist())


def has_resonance(response: Response) -> bool:
    """True if the loop has a peak or a notch near a gain of 1 that its lines may not resolve."""
    loop = response.loop[_LOW_LINES:]
    matters = (response.coherence[_LOW_LINES:] > 0.99) & (np.abs(loop) > 0.1) & (np.abs(loop) < 10)
    # The second difference of log L, which a delay or a slope hardly changes.
    bend = np.abs(np.log(loop[2:] * loop[:-2] / (loop[1:-1] ** 2 + 1e-300) + 1e-300))
    return bool(np.any(matters[2:] & matters[1:-1] & matters[:-2] & (bend > _MAX_BEND)))


def interpolate(response: Response) -> tuple[Floats, Complexes]:
    """Return the frequencies and the loop on a fine grid, between the lines too."""
    return _spline(response.frequency, response.loop, _integrator_counts(response)[0])


def _spline(
    frequency: Floats, loop: Complexes, integrators: int, degree: int = 3
) -> tuple[Floats, Complexes]:
    """Interpolate the loop without its integrators, which leaves nearly a polynomial."""
    # The response of a real system at -f is the conjugate of that at f.
    both_sides = np.concatenate([-frequency[::-1], frequency])
    values = np.concatenate([loop[::-1].conj(), loop]) * both_sides**integrators
    lines = np.arange(len(frequency))
    places = np.linspace(0, lines[-1], _POINTS_PER_LINE * lines[-1] + 1)
    fine = np.exp(np.interp(places, lines, np.log(frequency)))
    return fine, make_interp_spline(both_sides, values, degree)(fine) / fine**integrators


def _integrator_counts(response: Response) -> list[int]:
    """Return the possible numbers of integrators, starting with the one that fits best."""
    low = response.frequency[:_LOW_LINES], response.loop[:_LOW_LINES]

    def disagreement(count: int) -> float:
        cubic, quintic = (_spline(*low, count, degree)[1] for degree in (3, 5))
        return float(np.sum(np.abs(cubic - quintic) / (np.abs(cubic) + np.abs(quintic) + 1e-300)))

    return sorted(range(_MAX_INTEGRATORS + 1), key=disagreement)


def _crossings(frequency: Floats, loop: Complexes) -> Crossings:
    decibels = 20 * np.log10(np.abs(loop) + 1e-300)
    phase = np.degrees(np.angle(-loop))  # 0 where the loop's own is -180 degrees
    phase[-1] = 0.0 if loop[-1].real < 0 else 180.0  # the loop is real at the Nyquist frequency
    turn = (np.diff(phase) + 180) % 360 - 180
    found = Crossings([], [], [])
    for i in np.flatnonzero((decibels[:-1] > 0) != (decibels[1:] > 0)):
        part = decibels[i] / (decibels[i] - decibels[i + 1])
        margin = abs((phase[i] + part * turn[i] + 180) % 360 - 180)
        found.phase.append(Crossing(_between(frequency, i, part), float(margin)))
    meets_axis = (phase[:-1] != 0) & (phase[:-1] * phase[1:] <= 0) & (np.abs(np.diff(phase)) < 180)
    for i in np.flatnonzero(meets_axis):
        part = -phase[i] / turn[i]
        level = _between(decibels, i, part)
        kind = found.reduction if level > 0 else found.gain
        kind.append(Crossing(_between(frequency, i, part), abs(level)))
    return found


def _between(values: Floats, index: np.intp, part: float) -> float:
    return float(values[index] + part * (values[index + 1] - values[index]))
