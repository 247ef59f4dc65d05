"""Sine and cosine in one inline kernel, because a call to the C library spills every register."""

import math

from rotorloop.kernels.jit import kernel

# pi / 2 as the sum of two parts, for range reduction. The high part has 33 bits, so its multiples
# are exact up to _MAX_ANGLE.
_HALF_PI_HIGH = 1.5707963267341256
_HALF_PI_LOW = 6.077100506506192e-11
_MAX_ANGLE = 1e6  # rad


@kernel
def sincos(angle: float) -> tuple[float, float]:
    """Return the sine and the cosine of `angle`, within 3e-16 of the true values."""
    if not abs(angle) < _MAX_ANGLE:
        return math.sin(angle), math.cos(angle)
    quadrant = math.floor(angle * (2.0 / math.pi) + 0.5)
    x = (angle - quadrant * _HALF_PI_HIGH) - quadrant * _HALF_PI_LOW
    x2 = x * x
    x4 = x2 * x2
    # Taylor series, each split into two halves that the processor can evaluate in parallel.
    odd = -1 / 6 + x4 * (-1 / 5040 + x4 * (-1 / 39916800 - x4 * (1 / 1307674368000)))
    odd += x2 * (1 / 120 + x4 * (1 / 362880 + x4 * (1 / 6227020800)))
    even = -1 / 2 + x4 * (-1 / 720 + x4 * (-1 / 3628800 - x4 * (1 / 87178291200)))
    even += x2 * (1 / 24 + x4 * (1 / 40320 + x4 * (1 / 479001600 + x4 * (1 / 20922789888000))))
    sine, cosine = x + x * x2 * odd, 1.0 + x2 * even
    if quadrant & 1:
        sine, cosine = cosine, -sine
    return (-sine, -cosine) if quadrant & 2 else (sine, cosine)
