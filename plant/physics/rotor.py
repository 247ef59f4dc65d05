"""One rotor in moving air, by momentum and blade-element theory.

The symbols are those of docs/models.md.
"""

import math
from typing import NamedTuple

from rotorloop.geometry.vector import clamp
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

# The blade equations hold up to this ratio of airspeed to tip speed. The airspeed is clamped to it,
# so every load fades to zero with the rotor's speed.
_MAX_ADVANCE_RATIO = 0.5

# When a rotor moves into its own wake, momentum theory has up to three roots. Adding this multiple
# of Vz^2 under the square root leaves one (anything above 1/8 does), and puts autorotation at 1.6
# times the induced velocity of a hover.
_WAKE_MIXING = 0.15

# The drag polar is measured between these fractions of the still-air thrust, and constant outside.
_MIN_LIFT_RATIO = -0.5
_MAX_LIFT_RATIO = 1.25

_MAX_ITERATIONS = 60


class Blades(Struct):
    """The constants of one rotor's blade-element equations."""

    radius: float  # m
    blade_factor: float  # kg/m; N rho a chord R, which is S over the tip speed squared
    disc_factor: float  # kg/m; 2 rho pi R^2
    pitch: float  # rad; t0, at the root
    twist: float  # rad; tw, the fall in pitch from root to tip
    drag_over_slope: float  # Cd / a, in still air
    interference: float  # the fraction of V^2 that is added in the momentum equation
    polar_curvature: float  # Cd / a gained per square of the lift's distance from `best_lift`
    best_lift: float  # the lift with the least drag, as a fraction of the thrust in still air
    static_thrust: float  # kg/m; the thrust in still air over the tip speed squared


class RotorLoads(NamedTuple):
    """The aerodynamic loads on one rotor, and its induced velocity."""

    thrust: float  # N; along the axis
    hub_drag: float  # N s/m; the hub force H over the in-plane velocity, which it opposes
    torque: float  # N m; against the spin
    rolling: float  # N s; the rolling moment L over the in-plane velocity, if counter-clockwise
    induced_velocity: float  # m/s


@kernel
def rotor_loads(
    blades: Blades, speed: float, edgewise_sq: float, axial: float, guess: float
) -> RotorLoads:
    """Return the loads on a rotor that turns at `speed`, in rad/s.

    The hub moves through the air at sqrt(`edgewise_sq`) in the disc's plane and at `axial` along
    its axis. `guess` is roughly the induced velocity.
    """
    u = speed * blades.radius  # the tip speed
    if u < 1e-6:
        return RotorLoads(0.0, 0.0, 0.0, 0.0, 0.0)
    limit = _MAX_ADVANCE_RATIO * u
    clamp_factor = limit / math.sqrt(edgewise_sq) if edgewise_sq > limit * limit else 1.0
    v2, vz = clamp_factor * clamp_factor * edgewise_sq, clamp(axial, -limit, limit)

    t0, tw = blades.pitch, blades.twist
    scale = blades.blade_factor
    mean_pitch = t0 * (1 / 6) - tw / 8.0
    slope = scale * u / 4.0  # the thrust that each m/s of inflow takes away
    # The thrust without any induced velocity.
    base_thrust = scale * (u * u * mean_pitch + v2 * (t0 / 4.0 - tw / 8.0)) - slope * vz
    effective_v2 = v2 + blades.interference * v2
    induced = _induced_velocity(base_thrust, slope, blades.disc_factor, effective_v2, vz, guess)
    thrust = base_thrust - slope * induced

    profile = blades.drag_over_slope
    if blades.polar_curvature > 0.0:
        lift_ratio = clamp(
            thrust / (blades.static_thrust * u * u), _MIN_LIFT_RATIO, _MAX_LIFT_RATIO
        )
        profile += (
            blades.polar_curvature
            * (lift_ratio - 1.0)
            * (lift_ratio + 1.0 - 2.0 * blades.best_lift)
        )

    inflow = induced + vz  # lambda u
    lift = u * mean_pitch
    return RotorLoads(
        thrust,
        clamp_factor * scale * (u * profile + inflow * (t0 - tw / 2.0)) / 4.0,
        scale * blades.radius * ((u * u + v2) * profile / 8.0 + inflow * (lift - inflow / 4.0)),
        -clamp_factor * scale * blades.radius * (lift - inflow / 8.0),
        induced,
    )


@kernel
def _induced_velocity(
    base_thrust: float, slope: float, disc_factor: float, v2: float, vz: float, guess: float
) -> float:
    """Return the induced velocity v at which blade-element and momentum theory agree.

    Solves base_thrust - slope v = disc_factor v sqrt(V^2 + (Vz + v)^2) by Newton's method, and
    bisects when a step would leave the bracket.
    """
    crossflow_sq = v2 + (_WAKE_MIXING * vz * vz if base_thrust * vz < 0.0 else 0.0) + 1e-30
    bound = base_thrust / slope
    low, high = min(bound, 0.0), max(bound, 0.0)
    v = clamp(guess, low, high)
    for _ in range(_MAX_ITERATIONS):
        flow_sq = crossflow_sq + (vz + v) * (vz + v)
        flow = math.sqrt(flow_sq)
        residual = (disc_factor * flow + slope) * v - base_thrust
        change = residual * flow / (disc_factor * (flow_sq + v * (vz + v)) + slope * flow)
        if abs(change) <= 1e-5 * abs(v):  # the remaining error is of the order of its square
            return v - change
        if residual > 0.0:
            high = v
        else:
            low = v
        v = v - change if low <= v - change <= high else 0.5 * (low + high)
    return v
