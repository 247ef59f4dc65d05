"""The flight core's own descent: in a failsafe, and in a landing that the vehicle cannot follow.

Unlike guidance it sees the estimate. So it does not run away under a vehicle that is held up, and
it does not meet the ground while the vehicle still travels.
"""

import math

from rotorloop.bus.messages import Mode, Setpoint
from rotorloop.controller.core.compensation import has_force_observer
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.inertial import Estimator
from rotorloop.controller.core.parameters import Landing, Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.vector import (
    E3,
    ZERO,
    Vec3,
    clamp,
    dot,
    horizontal,
    norm,
    norm_limit_factor,
)
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Struct, clear

_MAX_START_ERROR = 0.5  # m; it starts from the setpoint if that is this near, else from the vehicle
_MAX_HORIZONTAL_ERROR = 1.0  # m; beyond this the vehicle does not follow a landing
_CATCH_UP_SPEED = 0.4  # m/s; the most that the distance to the setpoint adds to the descent
_UNCOMPENSATED_LEAD = 5.0  # m; a law without an observer needs an error to lower its thrust
_TRAVEL_SPEED = 0.6  # m/s; at a higher ground speed it waits above the ground
_HEIGHT_SIGMAS = 2.0  # standard deviations of the estimated height that it allows for
_DESCENT_PER_HEIGHT = 0.7  # 1/s; how gradually it slows down
_BRAKING_GAIN = 2.0  # 1/s; on the setpoint's velocity and yaw
_BRAKING_LIMIT = 0.8  # of the acceleration limit
_JERK_GAIN = 6.0  # 1/s; on the setpoint's acceleration and yaw rate


class DescentMotion(Struct):
    """The fields of a setpoint that a descent uses."""

    position: Vec3
    velocity: Vec3
    acceleration: Vec3
    jerk: Vec3
    yaw: float
    yaw_rate: float


class Descent(Struct):
    """The state of the descent."""

    active: bool
    motion: DescentMotion
    # At this heading, the errors of the estimated tilt and of the accelerometer's bias cancel.
    aided_yaw: float  # rad; the setpoint's, at the last position reading; the descent turns to it
    # The position is their sum: far from the origin, float32 cannot add one tick's motion to it.
    start: Vec3  # m
    offset: Vec3  # m


@kernel
def _max_lead(p: Parameters) -> float:
    """Return how far the setpoint of a descent may be under or beside the vehicle, in m."""
    if has_force_observer(p) and p.gains.position.z > 0.0:
        return _CATCH_UP_SPEED / p.gains.position.z
    return _UNCOMPENSATED_LEAD


@kernel
def fails_to_follow(p: Parameters, state: State, setpoint: Setpoint) -> bool:
    """True if the vehicle is too far from the setpoint of a landing for that to be safe."""
    error = state.position - setpoint.position
    return error.z > _max_lead(p) or norm(horizontal(error)) > _MAX_HORIZONTAL_ERROR


@kernel
def start_descent(descent: Descent, followed: Setpoint, state: State) -> None:
    """Start from the setpoint that has been `followed`."""
    descent.active = True
    setpoint = descent.motion
    setpoint.position, setpoint.velocity = followed.position, followed.velocity
    setpoint.acceleration, setpoint.jerk = followed.acceleration, followed.jerk
    setpoint.yaw, setpoint.yaw_rate = followed.yaw, followed.yaw_rate
    # The height is judged alone, so that a vehicle that slides on the ground stays pressed down.
    error = state.position - setpoint.position
    level = 1.0 if norm(horizontal(error)) > _MAX_START_ERROR else 0.0
    restart = Vec3(level, level, 1.0 if abs(error.z) > _MAX_START_ERROR else 0.0)
    setpoint.position += restart * error
    setpoint.velocity += restart * (state.velocity - setpoint.velocity)
    setpoint.acceleration -= restart * setpoint.acceleration
    setpoint.jerk -= restart * setpoint.jerk
    descent.start, descent.offset = setpoint.position, ZERO


@kernel
def follow_descent(descent: Descent, setpoint: Setpoint) -> None:
    """Make `setpoint` that of the descent."""
    motion = descent.motion
    clear(setpoint)
    setpoint.mode = Mode.LAND
    setpoint.position, setpoint.velocity = motion.position, motion.velocity
    setpoint.acceleration, setpoint.jerk = motion.acceleration, motion.jerk
    setpoint.yaw, setpoint.yaw_rate = motion.yaw, motion.yaw_rate


@large_kernel
def advance_descent(
    p: Parameters, descent: Descent, e: Estimator, landing: Landing, goal: Vec3
) -> None:
    """Advance by one tick. The velocity turns smoothly to straight down.

    `goal` is the position that the vehicle steers for; only its horizontal part counts.
    """
    dt, setpoint = p.period, descent.motion
    braking = _BRAKING_GAIN * (-_sink_rate(p, landing, e, setpoint, goal) * E3 - setpoint.velocity)
    limit = _BRAKING_LIMIT * p.limits.acceleration
    level = horizontal(braking)
    level_limit = min(limit, _BRAKING_LIMIT * p.gravity * p.limits.tilt_tangent)
    vertical = clamp(braking.z, -min(limit, 0.5 * p.gravity), limit)
    braking = norm_limit_factor(level, level_limit) * level + vertical * E3

    descent.offset += dt * (setpoint.velocity + 0.5 * dt * setpoint.acceleration)
    error = (e.state.position - descent.start) - descent.offset
    lead = _max_lead(p)
    descent.offset += max(error.z - lead, 0.0) * E3
    descent.offset += (1.0 - norm_limit_factor(horizontal(error), lead)) * horizontal(error)
    setpoint.position = descent.start + descent.offset
    setpoint.velocity += dt * setpoint.acceleration
    setpoint.acceleration += dt * setpoint.jerk
    jerk_gain = min(_JERK_GAIN, 0.5 / dt)  # stable at a low control rate too
    setpoint.jerk = jerk_gain * (braking - setpoint.acceleration)
    setpoint.yaw += dt * setpoint.yaw_rate
    limit = p.limits.yaw_rate
    yaw_rate = clamp(_BRAKING_GAIN * (descent.aided_yaw - setpoint.yaw), -limit, limit)
    setpoint.yaw_rate += dt * jerk_gain * (yaw_rate - setpoint.yaw_rate)


@kernel
def _sink_rate(
    p: Parameters, landing: Landing, e: Estimator, setpoint: DescentMotion, goal: Vec3
) -> float:
    """Return the speed of descent for this height, which is less wherever the ground may be."""
    state = e.state
    height = min(state.position.z, setpoint.position.z)
    height -= _HEIGHT_SIGMAS * math.sqrt(cov.variances(e.covariance, cov.POSITION).z)
    # With an uncertain velocity, a slower descent might be none.
    sigma = math.sqrt(cov.variances(e.covariance, cov.VELOCITY).z)
    slowest = landing.landing_speed + sigma
    above_approach = _extra_speed(p, height - landing.approach_height)
    above_flare = _extra_speed(p, height - landing.flare_height)
    rate = max(min(slowest + above_flare, landing.approach_speed), slowest) + above_approach

    velocity = horizontal(state.velocity)
    steered = dot(velocity, goal - state.position + setpoint.velocity) > 0.0  # not just blown away
    if steered and norm(velocity) > _TRAVEL_SPEED:
        rate = above_approach
    return min(rate, max(landing.descent_speed, slowest))


@kernel
def _extra_speed(p: Parameters, height: float) -> float:
    """Return the speed of descent that the vehicle can lose at ease within `height`."""
    height = max(height, 0.0)
    return min(_DESCENT_PER_HEIGHT * height, math.sqrt(0.5 * p.limits.acceleration * height))
