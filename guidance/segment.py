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


class FlatOutput(NamedTuple):
    """The position and the Euler angles, each with its first four derivatives."""

    path: Motion
    angles: Motion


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
def flat_output_at(segment: Segment, t: float) -> FlatOutput:
    return FlatOutput(motion_at(segment, t), evaluate(segment.angles, t))
