"""A periodic test signal, and the loop's frequency response from the answer to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.geometry.vector import Floats

Complexes = NDArray[np.complex128]

_LINE_RATIO = 1.06  # of neighbouring frequencies, where the period allows it
_DENSE_LINE_RATIO = 1.012
_NEIGHBOURS = 6  # the empty bins from which a line's noise is estimated
_PHASE_TRIALS = 20


class Response(NamedTuple):
    """The closed loop's answer at each frequency of the signal."""

    frequency: Floats  # Hz; the last is the Nyquist frequency
    complementary: Complexes  # T = L / (1 + L): minus the controller's output over the signal
    sigma: Floats  # the standard deviation of T, from noise and distortion
    explained: float  # the fraction of the output's power that is at the signal's frequencies

    @property
    def loop(self) -> Complexes:
        """The open loop L, which is critical at -1."""
        return open_loop(self.complementary)

    @property
    def coherence(self) -> Floats:
        """The lower coherence with the signal, of those before and after the point of injection."""
        power = np.minimum(np.abs(self.complementary), np.abs(1 - self.complementary)) ** 2
        coherence: Floats = power / (power + self.sigma**2 + 1e-300)
        return coherence


def open_loop(complementary: Complexes) -> Complexes:
    sensitivity = 1 - complementary
    return complementary / np.where(sensitivity == 0, 1e-15, sensitivity)


class Multisine:
    """A sum of sines with an RMS of 1, and about the same power in each octave.

    It has only odd harmonics, so that distortion of even order falls between them.
    """

    def __init__(self, half_period: float, rate: float, dense: bool = False) -> None:
        half = max(round(half_period * rate), 32) | 1  # odd, so that Nyquist is an odd harmonic
        self._rate = rate
        ratio = _DENSE_LINE_RATIO if dense else _LINE_RATIO
        spaced = np.geomspace(1, half, round(np.log(half) / np.log(ratio)))
        self._lines = np.unique(np.round(spaced).astype(int) | 1)
        random = np.random.default_rng(0)
        spectra = np.zeros((_PHASE_TRIALS, half + 1), complex)
        phases = random.random((_PHASE_TRIALS, len(self._lines)))
        amplitudes = np.sqrt(np.gradient(np.log(self._lines)))
        spectra[:, self._lines] = amplitudes * np.exp(2j * np.pi * phases)
        spectra[:, -1] = amplitudes[-1]  # a sine at the Nyquist frequency has no phase
        trials = np.fft.irfft(spectra)
        period = trials[np.abs(trials).max(axis=1).argmin()]
        self._period = period / period.std()
        # The first half period is for the transient to die away.
        self.samples: Floats = np.concatenate([self._period[half:], self._period])

    def response(self, output: Floats) -> Response:
        """Return the response, from the controller's output for each of `samples`."""
        size, lines = len(self._period), self._lines
        spectrum, signal = np.fft.rfft(output[-size:]), np.fft.rfft(self._period)[lines]
        power = np.abs(spectrum) ** 2
        empty = np.setdiff1d(np.arange(1, len(spectrum)), lines)
        # Noise shows in every empty bin, but distortion that reaches the lines only in odd ones.
        noise = np.zeros(len(lines))
        for bins in (empty[empty % 2 == 0], empty[empty % 2 == 1]):
            if len(bins):
                distances = np.abs(np.log(bins / lines[:, None]))
                nearest = np.argsort(distances, axis=1)[:, :_NEIGHBOURS]
                close = np.take_along_axis(distances, nearest, axis=1) < np.log(2.01)
                mean = np.sum(power[bins[nearest]] * close, 1) / np.maximum(close.sum(1), 1)
                noise = np.maximum(noise, mean)
        total = power[1:].sum()
        return Response(
            frequency=lines * self._rate / size,
            complementary=-spectrum[lines] / signal,
            sigma=np.sqrt(noise) / np.abs(signal),
            explained=float(power[lines].sum() / total) if total else 1.0,
        )
