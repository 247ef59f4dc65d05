"""Measures the loop of each axis, with the other three closed."""

import math
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.margins.actuators import AXES, Actuators
from rotorloop.analysis.margins.crossings import (
    Crossings,
    LeastMargins,
    find_crossings,
    has_resonance,
    least_margins,
    smallest,
)
from rotorloop.analysis.margins.injection import HoverError, HoverRecord, fly_hover
from rotorloop.analysis.margins.response import Multisine, Response
from rotorloop.analysis.margins.stability import PushedHover
from rotorloop.simulation.job import Job

_SETTLING_TIME = {"state": 1.0, "mocap": 2.0, "gnss": 6.0}  # s; by sensor suite
_HALF_PERIOD, _MAX_HALF_PERIOD = 5.0, 45.0  # s; it grows for a slow or noisy loop
_ACCELERATIONS = (1.5, 1.5, 1.0, 0.25)  # rad/s^2 and m/s^2; the first signal's RMS on each axis
_AMPLITUDE_STEP = 4.0
_CREST_FACTOR = 5.0  # the signal peaks at three times its RMS, and the loop may add to that
_MAX_FLIGHTS = 6  # for each axis
_MAX_SATURATION = 0.002  # of the ticks
_MAX_ROTATION = (0.05, 0.05, 0.15, 0.15)  # rad; a larger answer may no longer be linear
_MIN_EXPLAINED = 0.7
_MIN_LOW_GAIN = 4.0  # with less at the lowest line, a crossing that matters may lie below it
_NO_GAIN = 0.01  # with less there, the axis has no loop
# Errors in the phase margin (degrees) and in the two gain margins (dB).
_WANTED_ERROR = np.array([1.0, 0.5, 1.0])
_WANTED_FRACTION = np.array([0.03, 0.07, 0.15])  # of the margin, if that is more
_MAX_ERROR = 5.0  # times the wanted error
_GAIN_TOLERANCE = 0.4  # dB; by which a gain margin may be too high
_BLURRED_GAIN = 1.5  # dB; a gain margin with more error is found by flights instead
_MAX_FLOWN_GAIN = 45.0  # dB; more would amplify the rounding errors of float32
_AMPLE = np.array([180.0, 24.0, 20.0])  # the error of a larger margin is of no interest


class AxisLoop(NamedTuple):
    """The measurement of one axis."""

    response: Response
    crossings: Crossings
    least: LeastMargins
    amplitude: float  # N m or N; the signal's RMS
    error: float  # as a multiple of the wanted error
    problem: str | None  # why the margins cannot be trusted


def check_saturation(fraction: float) -> None:
    """Raise `HoverError` if the motors saturate in too large a `fraction` of the ticks."""
    if fraction > _MAX_SATURATION:
        raise HoverError(f"its motors saturate for {fraction:.1%} of the time")


class LoopAnalyser:
    """Flies one hover again and again, each time with a signal on one axis.

    Every flight has the same noise. Subtracting the flight without a signal removes nearly all of
    it, so that a small signal is enough.
    """

    def __init__(self, hover: Job, timeout: float) -> None:
        """Raises `HoverError` if the hover is not stable, or its motors saturate."""
        self._job, self._timeout = hover, timeout
        self._scenario = scenario = hover.scenario
        self._start = scenario.ticks(_SETTLING_TIME[scenario.sensors.suite])
        self._full_scale = Actuators(scenario).full_scale
        self._pushed = PushedHover(hover, timeout)
        self._quiet: HoverRecord | None = None
        quiet = self._fly_quiet(self._start + scenario.ticks(3 * _HALF_PERIOD))
        check_saturation(float(np.mean(quiet.headroom[self._start :] <= 0)))
        self._headroom = float(np.quantile(quiet.headroom[self._start :].clip(max=1e6), 0.01))

    def measure(self, axis: int) -> AxisLoop:
        """Return the loop of one axis. Raises `HoverError` if no signal is small enough for it."""
        loop = self._best_response(axis)
        nearest, crossover = smallest(loop.crossings.gain), smallest(loop.crossings.phase)
        if loop.problem or not crossover:
            return loop
        # Flights check the gain margin. Noise may blur it, and a loop with parts at several rates
        # can become unstable before its response says so.
        least, high = loop.least.gain, _MAX_FLOWN_GAIN
        if nearest and nearest.margin - least < _BLURRED_GAIN:
            high = min(nearest.margin - _GAIN_TOLERANCE, high)
        frequency = nearest.frequency if nearest else 5 * crossover.frequency
        pulse = loop.amplitude / self._full_scale[axis]
        found = high > 0 and self._pushed.find_gain_margin(axis, least - 1, high, frequency, pulse)
        if not found:
            return loop
        return loop._replace(
            crossings=loop.crossings._replace(gain=[found]),
            least=loop.least._replace(gain=min(least, found.margin)),
        )

    def _best_response(self, axis: int) -> AxisLoop:
        """Return the best of a few measurements, changing the signal until one is precise."""
        vehicle = self._scenario.plant.vehicle
        inertia = [*np.diag(vehicle.inertia), vehicle.mass][axis]
        usual = _ACCELERATIONS[axis] * inertia / self._full_scale[axis]
        ceiling = min(_AMPLITUDE_STEP * usual, self._headroom / _CREST_FACTOR)
        amplitude, half_period, dense = min(usual, ceiling), _HALF_PERIOD, False
        tried: list[AxisLoop] = []
        for _ in range(_MAX_FLIGHTS):
            try:
                loop, rotation = self._inject(axis, amplitude, half_period, dense)
            except HoverError as error:
                failure = f"with a small signal on {AXES[axis]}, {error}"
                ceiling = amplitude = amplitude / (2 * _AMPLITUDE_STEP)
                continue
            failure = f"no signal on {AXES[axis]} gives a small, smooth answer"
            lowest_gain = abs(loop.response.loop[0])
            if lowest_gain < _NO_GAIN:
                return loop
            room = _MAX_ROTATION[axis] / (rotation + 1e-12)
            ceiling = min(ceiling, 0.7 * room * amplitude)
            if room < 1:
                amplitude = ceiling
                continue
            if not dense and has_resonance(loop.response):
                tried, dense = [], True
                continue
            tried.append(loop)
            slow = lowest_gain < _MIN_LOW_GAIN
            if loop.error <= 1 and not (slow or loop.problem):
                return loop
            if not slow and ceiling > 1.8 * amplitude:
                amplitude = ceiling
            elif (slow and half_period < _MAX_HALF_PERIOD) or (
                half_period == _HALF_PERIOD and (loop.problem or loop.error > 2)
            ):
                half_period *= 3
            else:
                break
        if not tried:
            raise HoverError(failure)
        return min(reversed(tried), key=lambda loop: (bool(loop.problem), max(loop.error, 1)))

    def _inject(
        self, axis: int, amplitude: float, half_period: float, dense: bool
    ) -> tuple[AxisLoop, float]:
        """Fly with one signal. Return the measurement, and how far it turned the vehicle."""
        # A signal that is held as the output is makes the loop time-invariant, at that rate.
        hold, offset = self._pushed.update_ticks(axis)
        start = self._start + (offset - self._start) % hold
        multisine = Multisine(half_period, self._scenario.controller.rate / hold, dense)
        signal = np.zeros((start + hold * len(multisine.samples), 4))
        signal[start:, axis] = amplitude * np.repeat(multisine.samples, hold)
        quiet = self._fly_quiet(len(signal))
        record = fly_hover(self._job, self._timeout, signal)
        if np.mean(record.headroom[start:] <= 0) > _MAX_SATURATION:
            raise HoverError("its motors saturate")
        output = (record.outputs - quiet.outputs[: len(signal)])[start::hold, axis]
        turn = record.truth["attitude"] - quiet.truth["attitude"][: len(signal)]
        loop = assess(multisine.response(output / amplitude), amplitude * self._full_scale[axis])
        return loop, 2 * float(np.linalg.norm(turn, axis=1).max())

    def _fly_quiet(self, ticks: int) -> HoverRecord:
        """Return a flight of at least `ticks` with no signal."""
        if not self._quiet or len(self._quiet.outputs) < ticks:
            signal = np.zeros((ticks + self._scenario.ticks(0.5), 4))
            self._quiet = fly_hover(self._job, self._timeout, signal)
        return self._quiet


def assess(response: Response, amplitude: float) -> AxisLoop:
    crossings, least = find_crossings(response), least_margins(response)
    found = [nearest.margin if (nearest := smallest(kind)) else np.inf for kind in crossings]
    if not crossings.reduction:
        found[2] = 20 * math.log10(max(abs(response.loop[0]), 1.0))
    margins = np.minimum(found, _AMPLE)
    errors = (margins - least).clip(min=0) / np.maximum(_WANTED_ERROR, _WANTED_FRACTION * margins)
    problem = None
    if response.explained < _MIN_EXPLAINED:
        problem = (
            f"its coherence is too low: the signal explains {response.explained:.0%} of the "
            "controller's answer, which is noisy, oscillates or is not linear"
        )
    elif errors.max() > _MAX_ERROR:
        name = ("phase", "gain", "gain reduction")[errors.argmax()]
        problem = (
            f"its coherence is too low to tell the {name} margin: the loop is noisy, very slow or "
            "not linear"
        )
    return AxisLoop(response, crossings, least, float(amplitude), float(errors.max()), problem)
