"""A uniform quintic B-spline that grows by one control point at a time.

Its position, velocity and acceleration are weighted means of the control points and of their first
and second differences. So any convex bound on those holds for the whole curve too, and the curve is
continuous up to snap.

The spline's state is its newest control point with four backward differences, each divided by a
power of the knot interval `h`. That has the form of a `Motion`, and is called the `lead` here.
"""

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.segment import Motion, Polynomial
from rotorloop.kernels.jit import kernel, large_kernel


@kernel
def lead_of(motion: Motion, h: float) -> Motion:
    """Return the lead of the spline that has `motion` at a knot."""
    snap = motion.snap
    central_acceleration = motion.acceleration - (h * h / 6.0) * snap
    jerk = motion.jerk + (h / 2.0) * snap
    acceleration = central_acceleration + h * jerk
    step = motion.velocity + (h / 2.0) * central_acceleration - (h * h / 12.0) * motion.jerk
    velocity = step + h * acceleration
    centre = motion.position - (h * h / 4.0) * (central_acceleration + (h * h / 30.0) * snap)
    return Motion(centre + h * (step + velocity), velocity, acceleration, jerk, snap)


@kernel
def _motion_at_knot(lead: Motion, h: float) -> Motion:
    """Return the spline's motion at its last knot. This is the inverse of `lead_of`."""
    snap = lead.snap
    jerk = lead.jerk - (h / 2.0) * snap
    central_acceleration = lead.acceleration - h * lead.jerk
    step = lead.velocity - h * lead.acceleration
    centre = lead.position - h * (step + lead.velocity)
    return Motion(
        centre + (h * h / 4.0) * (central_acceleration + (h * h / 30.0) * snap),
        step - (h / 2.0) * central_acceleration + (h * h / 12.0) * jerk,
        central_acceleration + (h * h / 6.0) * snap,
        jerk,
        snap,
    )


@large_kernel
def extend(piece: Polynomial, lead: Motion, velocity: Vec3, h: float) -> Motion:
    """Add a control point, `h` times `velocity` after the last, and return the new lead.

    `piece` becomes the spline over the next knot interval.
    """
    acceleration = (velocity - lead.velocity) / h
    jerk = (acceleration - lead.acceleration) / h
    snap = (jerk - lead.jerk) / h
    start = _motion_at_knot(lead, h)
    c = piece.coefficients
    c[0], c[1], c[2] = start.position, start.velocity, start.acceleration / 2.0
    c[3], c[4], c[5] = start.jerk / 6.0, start.snap / 24.0, (snap - start.snap) / (120.0 * h)
    piece.terms = 6
    return Motion(lead.position + h * velocity, velocity, acceleration, jerk, snap)
