"""Percentiles of durations, in constant memory."""

import math

from rotorloop.bus.summary import Latency

_BINS_PER_OCTAVE = 64  # a percentile is then accurate to half a percent
_MIN_DURATION = 1e-8  # s
_OCTAVES = 48


class Histogram:
    """A histogram of durations, with logarithmically spaced bins."""

    def __init__(self) -> None:
        self._counts = [0] * (_BINS_PER_OCTAVE * _OCTAVES)
        self._largest = 0.0

    def add(self, seconds: float) -> None:
        if seconds > self._largest:
            self._largest = seconds
        octave = math.log2(seconds / _MIN_DURATION) if seconds > _MIN_DURATION else 0.0
        self._counts[int(octave * _BINS_PER_OCTAVE)] += 1

    def merge(self, other: "Histogram") -> None:
        self._counts = [a + b for a, b in zip(self._counts, other._counts, strict=True)]
        self._largest = max(self._largest, other._largest)

    def microseconds(self) -> Latency:
        """Return the median, the 99th and 99.9th percentiles and the maximum, in microseconds."""
        if not any(self._counts):
            return Latency(p50=None, p99=None, p99_9=None, max=None)
        p50, p99, p99_9 = (1e6 * self.percentile(fraction) for fraction in (0.5, 0.99, 0.999))
        return Latency(p50=p50, p99=p99, p99_9=p99_9, max=1e6 * self._largest)

    def percentile(self, fraction: float) -> float:
        """Return the duration, in seconds, that `fraction` of the samples do not exceed."""
        remaining = fraction * sum(self._counts)
        for index, count in enumerate(self._counts):
            remaining -= count
            if remaining <= 0:
                bin_centre = _MIN_DURATION * math.pow(2, (index + 0.5) / _BINS_PER_OCTAVE)
                return min(bin_centre, self._largest)
        raise AssertionError
