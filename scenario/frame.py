"""The frame: where the four rotors are, and the thrust and moment that they can give together."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rotorloop.geometry.vector import Floats

Point = tuple[float, float, float]

# The X frame. Rotors in order: front right, rear left, front left, rear right.
_HUB_SIGNS = ((1.0, -1.0), (-1.0, 1.0), (1.0, 1.0), (-1.0, -1.0))  # of body x and y
SPINS = (1, 1, -1, -1)  # 1 is counter-clockwise from above
AXES = ((0.0, 0.0, 1.0),) * 4

# The weakest direction of control, as a fraction of the strongest. It is 1 on the X frame.
_MIN_AUTHORITY = 0.02


class Frame(NamedTuple):
    """The rotors' geometry in the body frame. The arrays have one row for each rotor."""

    hubs: Floats  # (4, 3) m; from the centre of mass
    axes: Floats  # (4, 3) unit vectors along the thrust
    spins: Floats  # (4,) 1 for counter-clockwise about the axis, else -1
    # (4, 4) the force along body z and the three moments that 1 N of the rotor's thrust gives
    effectiveness: Floats
    mixer: Floats  # (4, 4) the rotor's thrust for 1 N along body z, and for 1 N m about each axis
    reach: float  # m; the largest distance of a hub from the centre of mass, in the x-y plane
    hover_share: float  # the largest part of the weight that one rotor carries
    arms: Point  # m; the moment about each axis over the thrust that must move between rotors
    problem: str  # why the frame cannot be controlled, or empty


@functools.lru_cache(16)
def x_frame(arm: float) -> tuple[Point, ...]:
    """Return the hubs of a symmetric X, in metres."""
    offset = arm / math.sqrt(2)
    return tuple((offset * x, offset * y, 0.0) for x, y in _HUB_SIGNS)


@functools.lru_cache(16)  # most sweeps do not vary it
def build_frame(
    positions: tuple[Point, ...],
    directions: tuple[Point, ...],
    spin_signs: tuple[int, ...],
    center_of_mass: Point,
    torque_ratio: float,
) -> Frame:
    """Return a frame. `torque_ratio` is a rotor's shaft torque over its thrust, in m."""
    hubs = np.array(positions) - center_of_mass
    axes, spins = np.array(directions), np.array(spin_signs, float)
    moments = np.cross(hubs, axes) - torque_ratio * spins[:, None] * axes
    effectiveness = np.column_stack([axes[:, 2], moments])
    reach = float(np.hypot(hubs[:, 0], hubs[:, 1]).max())
    problem = _rank_problem(effectiveness, spins, reach, torque_ratio)
    mixer = np.full((4, 4), 0.25) if problem else np.linalg.inv(effectiveness.T)
    share, roll, pitch, yaw = np.abs(mixer).max(axis=0).tolist()
    arms = (0.25 / roll, 0.25 / pitch, 0.25 / yaw)
    problem = problem or _balance_problem(effectiveness, mixer)
    return Frame(hubs, axes, spins, effectiveness, mixer, reach, share, arms, problem)


def _rank_problem(effectiveness: Floats, spins: Floats, reach: float, torque_ratio: float) -> str:
    """Say why thrust, roll, pitch and yaw cannot each be set alone, or else return ""."""
    yaw_arm = max(torque_ratio, float(np.abs(effectiveness[:, 3]).max()))
    tilt_arm = max(reach, 1e-9) / math.sqrt(2)
    scaled = effectiveness / [1.0, tilt_arm, tilt_arm, yaw_arm]

    def is_weak(columns: Floats) -> bool:
        strengths = np.linalg.svd(columns, compute_uv=False)
        return bool(strengths[-1] < _MIN_AUTHORITY * strengths[0])

    if not is_weak(scaled):
        return ""
    if is_weak(scaled[:, :3]):
        return (
            "its hubs lie on one line, or far to one side of center_of_mass, so it cannot both "
            "roll and pitch; check rotor_positions"
        )
    if abs(spins.sum()) == 4:
        return (
            "all its rotors turn the same way, so it cannot hold its heading; give two of "
            "rotor_spins as 1 and two as -1"
        )
    return (
        "it cannot yaw without also tilting or climbing; check that the rotors on each diagonal "
        "have equal rotor_spins, and that no tilt in rotor_axes cancels their torque"
    )


def _balance_problem(effectiveness: Floats, mixer: Floats) -> str:
    """Say why no four positive thrusts give a hover, or else return ""."""
    rotor = int(mixer[:, 0].argmin())
    if mixer[rotor, 0] > 1e-9:
        return ""
    # With the yaw moment left free, the thrusts can move along the mixer's last column.
    from scipy.optimize import linprog

    level = linprog(np.zeros(4), A_eq=effectiveness.T[:3], b_eq=[1, 0, 0], bounds=(1e-6, None))
    cause = (
        "the rotors' torques cannot cancel; check rotor_spins and center_of_mass"
        if level.success
        else "center_of_mass lies outside the rotors"
    )
    return f"to hover, rotor {rotor + 1} would have to stop or push down: {cause}"
