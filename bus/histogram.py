"""Percentiles of durations, in constant memory."""

import math
from typing import Annotated

from rotorloop.bus.summary import Latency
from rotorloop.kernels.jit import compiled, shared_kernel
from rotorloop.kernels.structs import Array, Struct

_BINS_PER_OCTAVE = 64  # a percentile is then accurate to half a percent
_MIN_DURATION = 1e-8  # s
_OCTAVES = 48


class Histogram(Struct):
    """A histogram of durations, with logarithmically spaced bins."""

    largest: float  # s
    counts: Annotated[Array[int], _BINS_PER_OCTAVE * _OCTAVES]

    def add(self, seconds: float) -> None:
        compiled(add_duration)(self, seconds)

    def merge(self, other: "Histogram") -> None:
        for index, count in enumerate(other.counts):
            self.counts[index] += count
        self.largest = max(self.largest, other.largest)

    def microseconds(self) -> Latency:
        """Return the median, the 99th and 99.9th percentiles and the maximum, in microseconds."""
        if not any(self.counts):
            return Latency(p50=None, p99=None, p99_9=None, max=None)
        p50, p99, p99_9 = (1e6 * self.percentile(fraction) for fraction in (0.5, 0.99, 0.999))
        return Latency(p50=p50, p99=p99, p99_9=p99_9, max=1e6 * self.largest)

    def percentile(self, fraction: float) -> float:
        """Return the duration, in seconds, that `fraction` of the samples do not exceed."""
        remaining = fraction * sum(self.counts)
        for index, count in enumerate(self.counts):
            remaining -= count
            if remaining <= 0:
                bin_centre = _MIN_DURATION * math.pow(2, (index + 0.5) / _BINS_PER_OCTAVE)
                return min(bin_centre, self.largest)
        raise AssertionError


@shared_kernel
def add_duration(histogram: Histogram, seconds: float) -> None:
    if seconds > histogram.largest:
        histogram.largest = seconds
    octave = math.log2(seconds / _MIN_DURATION) if seconds > _MIN_DURATION else 0.0
    histogram.counts[min(int(octave * _BINS_PER_OCTAVE), _BINS_PER_OCTAVE * _OCTAVES - 1)] += 1
