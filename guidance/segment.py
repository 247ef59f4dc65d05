"""A segment, which is one smooth piece of a trajectory, and the polynomials that it is made of."""

from typing import Annotated, NamedTuple

from rotorloop.geometry.trig import sincos
from rotorloop.geometry.vector import ZERO, Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct

TERMS = 10  # degree 9: enough to set position and four derivatives at both ends


class Motion(NamedTuple):
    """A vector and its first four derivatives."""

    position: Vec3
    velocity: Vec3
    acceleration: Vec3
    jerk: Vec3
    snap: Vec3


class Polynomial(Struct):
    """A polynomial in time with vector coefficients."""

    terms: int  # how many coefficients are in use
    coefficients: Annotated[Array[Vec3], TERMS]  # by ascending power of the time in seconds


class Segment(Struct):
    """One smooth piece of a trajectory.

    On each axis, position(t) = polynomial(t) + amplitude sin(frequency t + phase).
    """

    duration: float  # s; may be infinite
    position: Polynomial  # m
    amplitude: Vec3  # m
    frequency: Vec3  # rad/s
    phase: Vec3  # rad
    angles: Polynomial  # rad; roll, pitch, yaw. Only an attitude mission uses the first two.


def polynomial(*coefficients: Vec3) -> Polynomial:
    """Return the polynomial with these coefficients, lowest power first."""
    terms = max((i + 1 for i, c in enumerate(coefficients) if c != ZERO), default=0)
    return Polynomial(terms=terms, coefficients=coefficients)


@kernel
def at_rest(position: Vec3) -> Motion:
    return Motion(position, ZERO, ZERO, ZERO, ZERO)


@kernel
def evaluate(polynomial: Polynomial, t: float) -> Motion:
    """Return the value of `polynomial` and its first four derivatives at time `t`."""
    d0 = d1 = d2 = d3 = d4 = ZERO
    for i in range(polynomial.terms):  # Horner's rule; dn is the nth derivative over n!
        d4 = t * d4 + d3
        d3 = t * d3 + d2
        d2 = t * d2 + d1
        d1 = t * d1 + d0
        d0 = t * d0 + polynomial.coefficients[polynomial.terms - 1 - i]
    return Motion(d0, d1, 2.0 * d2, 6.0 * d3, 24.0 * d4)


@kernel
def motion_at(segment: Segment, t: float) -> Motion:
    """Return the position and its derivatives, `t` seconds into `segment`."""
    base = evaluate(segment.position, t)
    a, w = segment.amplitude, segment.frequency
    if a.x == 0.0 and a.y == 0.0 and a.z == 0.0:
        return base
    angle = t * w + segment.phase
    x, y, z = sincos(angle.x), sincos(angle.y), sincos(angle.z)
    sine, cosine = a * Vec3(x[0], y[0], z[0]), a * Vec3(x[1], y[1], z[1])
    w2 = w * w
    return Motion(
        base.position + sine,
        base.velocity + w * cosine,
        base.acceleration - w2 * sine,
        base.jerk - w2 * w * cosine,
        base.snap + w2 * w2 * sine,
    )


@kernel
def connect(polynomial: Polynomial, start: Motion, end: Motion, duration: float) -> None:
    """Set `polynomial` to the one of degree 9 that goes from `start` to `end` in `duration`."""
    c, t = polynomial.coefficients, duration
    c[0], c[1], c[2] = start.position, start.velocity, start.acceleration / 2.0
    c[3], c[4] = start.jerk / 6.0, start.snap / 24.0
    polynomial.terms = 5
    low_terms = evaluate(polynomial, t)
    # The residuals of the five low terms at the end, with time scaled so that the duration is 1.
    e0 = end.position - low_terms.position
    e1 = t * (end.velocity - low_terms.velocity)
    e2 = t * t * (end.acceleration - low_terms.acceleration)
    e3 = t * t * t * (end.jerk - low_terms.jerk)
    e4 = t * t * t * t * (end.snap - low_terms.snap)
    t5 = t * t * t * t * t
    c[5] = (126.0 * e0 - 56.0 * e1 + 10.5 * e2 - e3 + e4 / 24.0) / t5
    c[6] = (-420.0 * e0 + 196.0 * e1 - 38.5 * e2 + (23 / 6) * e3 - e4 / 6.0) / (t5 * t)
    c[7] = (540.0 * e0 - 260.0 * e1 + 53.0 * e2 - 5.5 * e3 + e4 / 4.0) / (t5 * t * t)
    c[8] = (-315.0 * e0 + 155.0 * e1 - 32.5 * e2 + 3.5 * e3 - e4 / 6.0) / (t5 * t * t * t)
    c[9] = (70.0 * e0 - 35.0 * e1 + 7.5 * e2 - (5 / 6) * e3 + e4 / 24.0) / (t5 * t * t * t * t)
    polynomial.terms = TERMS
