"""Flight modes: arming, the failsafes, and the choice of the setpoint to follow."""

from rotorloop.bus.messages import Failsafe, Mode, Setpoint
from rotorloop.controller.core.descent import (
    Descent,
    advance_descent,
    fails_to_follow,
    follow_descent,
    start_descent,
)
from rotorloop.controller.core.estimation.health import sensor_failsafe
from rotorloop.controller.core.estimation.inertial import Estimator
from rotorloop.controller.core.land_detector import (
    LandDetector,
    asks_for_ground,
    detect_landing,
    detect_takeoff,
    is_near_ground,
    is_standing,
    reset_land_detector,
)
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.supply import Supply, is_battery_low
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import E3, Vec3, dot, horizontal, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

_TIPPED_COSINE = 0.3  # of a tilt of 73 degrees
_TIPPED_MAX_SPEED = 0.3  # m/s
_TIPPED_TIME = 0.2503  # s; no whole number of ticks, so that float32 passes it on the same tick
_FALL_SPEED = 1.5  # m/s; sinking this much faster than the setpoint is a fall


class Modes(Struct):
    """The flight mode, the failsafe, and the state of the land and crash detectors."""

    mode: int
    failsafe: int  # latched; only one that stops the motors replaces it
    landed: bool  # keeps it disarmed while guidance still asks to land
    tipped_time: float  # s for which it has lain on its side
    falling: bool  # at the last tick
    land: LandDetector
    descent: Descent
    setpoint: Setpoint  # the one that is followed


@kernel
def choose_mode(
    p: Parameters, m: Modes, e: Estimator, supply: Supply, requested: Setpoint, thrust: float
) -> None:
    """Set `mode` and `setpoint` for this tick. `thrust` is the last demand, in m/s^2."""
    if m.failsafe == Failsafe.NONE:
        _follow_guidance(p, m, e, requested)
    elif m.mode == Mode.LAND:
        landing = p.unaided_landing if m.failsafe == Failsafe.POSITION_LOST else p.landing
        advance_descent(p, m.descent, e, landing, m.descent.motion.position)
        follow_descent(m.descent, m.setpoint)
    if m.mode != Mode.DISARMED or (requested.mode != Mode.DISARMED and not m.landed):
        _check_failsafes(p, m, e, supply)

    if m.failsafe == Failsafe.NONE:
        m.landed = m.landed and requested.mode == Mode.LAND
        m.mode = Mode.DISARMED if m.landed or not e.initialized else requested.mode
    elif m.landed or requested.mode == Mode.DISARMED:
        m.mode = Mode.DISARMED

    land = m.land
    if m.mode == Mode.DISARMED or m.mode == Mode.ARMED:
        land.grounded = land.grounded or m.mode == Mode.ARMED
        reset_land_detector(p, land, e.state, m.setpoint)
    elif not land.grounded:
        detect_landing(p, land, e, m.setpoint, thrust)
    elif m.mode == Mode.LAND and is_standing(land):
        m.landed = True
    else:
        detect_takeoff(p, land, e, m.setpoint, thrust)


@kernel
def _follow_guidance(p: Parameters, m: Modes, e: Estimator, requested: Setpoint) -> None:
    """Take the requested setpoint, but for the height on the way to the ground.

    The core sets that itself in a landing that goes astray, and to press a touchdown home.
    """
    m.setpoint = requested
    descent = m.descent
    if e.position.ticks_since_fusion == 0:
        descent.aided_yaw = requested.yaw
    landing = requested.mode == Mode.LAND
    flying = not (m.mode == Mode.DISARMED or m.land.grounded)
    if not (flying and (landing or asks_for_ground(p, requested))):
        descent.active = False
        return
    if descent.active:
        advance_descent(p, descent, e, p.landing, requested.position + requested.velocity)
    elif not landing or fails_to_follow(p, e.state, requested):
        start_descent(descent, requested, e.state)
    else:
        return
    own, setpoint = descent.motion, m.setpoint
    setpoint.position = _with_z(requested.position, own.position)
    setpoint.velocity = _with_z(requested.velocity, own.velocity)
    setpoint.acceleration = _with_z(requested.acceleration, own.acceleration)
    setpoint.jerk = _with_z(requested.jerk, own.jerk)
    setpoint.snap = horizontal(requested.snap)


@kernel
def _with_z(level: Vec3, vertical: Vec3) -> Vec3:
    return horizontal(level) + vertical.z * E3


@kernel
def _check_failsafes(p: Parameters, m: Modes, e: Estimator, supply: Supply) -> None:
    """Start a descent, or stop the motors, if the condition of a failsafe is met."""
    state = e.state
    cause = sensor_failsafe(p, e)
    if p.has_ground and _has_crashed(p, m, e) and cause != Failsafe.IMU_LOST:
        cause = Failsafe.CRASH.value
    elif (
        cause == Failsafe.NONE
        and e.initialized
        and (
            norm(horizontal(state.position - p.home)) > p.failsafes.fence_radius
            or state.position.z > p.failsafes.fence_ceiling
        )
    ):
        cause = Failsafe.GEOFENCE.value
    elif cause == Failsafe.NONE and e.initialized and is_battery_low(p, supply):
        cause = Failsafe.LOW_BATTERY.value
    if cause == Failsafe.NONE:
        return
    if cause == Failsafe.IMU_LOST or cause == Failsafe.CRASH or not e.initialized:
        m.failsafe = cause
        m.landed = True  # stops the motors
    elif m.failsafe == Failsafe.NONE:
        m.failsafe = cause
        m.mode = Mode.LAND
        m.landed = is_standing(m.land)
        start_descent(m.descent, m.setpoint, state)
        follow_descent(m.descent, m.setpoint)


@kernel
def _has_crashed(p: Parameters, m: Modes, e: Estimator) -> bool:
    """True if the vehicle lies on its side, or if a shock near the ground ends a fall.

    A shock alone may be a spike of the accelerometer.
    """
    state = e.state
    on_side = body_z(state.attitude).z < _TIPPED_COSINE
    at_rest = on_side and norm(state.velocity) < _TIPPED_MAX_SPEED
    m.tipped_time = m.tipped_time + p.period if at_rest else 0.0
    limit = p.failsafes.crash_acceleration
    impact = m.falling and dot(e.specific_force, e.specific_force) > limit * limit
    m.falling = state.velocity.z < min(m.setpoint.velocity.z, 0.0) - _FALL_SPEED
    return (impact or m.tipped_time > _TIPPED_TIME) and is_near_ground(p, e)
