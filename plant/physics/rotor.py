"""One rotor in moving air, by momentum and blade-element theory."""

import math
from typing import NamedTuple

from rotorloop.geometry.vector import clamp
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

# The blade equations hold up to this ratio of airspeed to tip speed. The blades are shown no
# more than that, so every load fades to zero with the rotor's speed.
_MAX_RATIO = 0.5

# Against its own wake, momentum theory has up to three roots. This much of Vz^2 added under its
# root leaves one (anything above 1/8 does), and puts autorotation at 1.6 hover inflows.
_WAKE_MIXING = 0.15

# The drag polar is measured between these shares of the still-air thrust, and level beyond them.
_LEAST_LIFT, _MOST_LIFT = -0.5, 1.25


class Blades(Struct):
    radius: float  # m
    scale: float  # kg/m; N rho a chord R, which is S over the tip speed squared
    disc: float  # kg/m; 2 rho pi R^2
    pitch: float  # rad; t0
    twist: float  # rad; tw
    profile: float  # Cd / a, in still air
    interference: float  # the share of V^2 that is added in the momentum equation
    polar: float  # Cd / a gained per square of the lift's distance from `best_lift`
    best_lift: float  # as a share of the thrust in still air
    still_thrust: float  # kg/m; that thrust over the tip speed squared


class RotorLoads(NamedTuple):
    thrust: float  # N; along the axis
    hub: float  # N s/m; times the in-plane velocity, and against it
    torque: float  # N m; against the spin
    rolling: float  # N s; times the in-plane velocity if counter-clockwise, else opposite
    induced: float  # m/s


@kernel
def rotor_loads(
    blades: Blades, speed: float, edgewise2: float, axial: float, guess: float
) -> RotorLoads:
    """The hub moves through the air at sqrt(`edgewise2`) in the disc and `axial` along its axis.

    `guess` is roughly the induced velocity.
    """
    u = speed * blades.radius
    if u < 1e-6:
        return RotorLoads(0.0, 0.0, 0.0, 0.0, 0.0)
    limit = _MAX_RATIO * u
    seen = limit / math.sqrt(edgewise2) if edgewise2 > limit * limit else 1.0
    v2, vz = seen * seen * edgewise2, clamp(axial, -limit, limit)

    t0, tw, scale = blades.pitch, blades.twist, blades.scale
    mean_pitch = t0 * (1 / 6) - tw / 8.0
    slope = scale * u / 4.0  # the thrust that each m/s of inflow takes away
    bare = scale * (u * u * mean_pitch + v2 * (t0 / 4.0 - tw / 8.0)) - slope * vz
    swept2 = v2 + blades.interference * v2
    induced = _induced_velocity(bare, slope, blades.disc, swept2, vz, guess)
    thrust = bare - slope * induced

    profile = blades.profile
    if blades.polar > 0.0:
        share = clamp(thrust / (blades.still_thrust * u * u), _LEAST_LIFT, _MOST_LIFT)
        profile += blades.polar * (share - 1.0) * (share + 1.0 - 2.0 * blades.best_lift)

    inflow = induced + vz  # lambda u
    lift = u * mean_pitch
    return RotorLoads(
        thrust,
        seen * scale * (u * profile + inflow * (t0 - tw / 2.0)) / 4.0,
        scale * blades.radius * ((u * u + v2) * profile / 8.0 + inflow * (lift - inflow / 4.0)),
        -seen * scale * blades.radius * (lift - inflow / 8.0),
        induced,
    )


@kernel
def _induced_velocity(
    bare: float, slope: float, disc: float, v2: float, vz: float, guess: float
) -> float:
    """Solves bare - slope v = disc v sqrt(V^2 + (Vz + v)^2): Newton's method, kept in a bracket."""
    across = v2 + (_WAKE_MIXING * vz * vz if bare * vz < 0.0 else 0.0) + 1e-30
    bound = bare / slope
    low, high = min(bound, 0.0), max(bound, 0.0)
    v = clamp(guess, low, high)
    for _ in range(60):
        flow2 = across + (vz + v) * (vz + v)
        flow = math.sqrt(flow2)
        excess = (disc * flow + slope) * v - bare
        change = excess * flow / (disc * (flow2 + v * (vz + v)) + slope * flow)
        if abs(change) <= 1e-5 * abs(v):  # what is left is of the order of its square
            return v - change
        if excess > 0.0:
            high = v
        else:
            low = v
        v = v - change if low <= v - change <= high else 0.5 * (low + high)
    return v
