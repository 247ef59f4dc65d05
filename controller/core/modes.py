"""Flight modes: arming, take-off and landing detection, and the failsafes with their descent."""

from rotorloop.bus.messages import Failsafe, Mode, Setpoint
from rotorloop.controller.core.health import sensor_failsafe
from rotorloop.controller.core.inertial import Estimator
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import E3, ZERO, clamp, dot, horizontal, norm, norm_limit_factor
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

SPOOL_TIME = 0.5  # s from idle to hover thrust
_MAX_ARMED_TIME = 10.0 * SPOOL_TIME  # s; `armed_time` stops here
_REST_SPEED = 0.1  # m/s; the scale of the speeds that count as not moving

# Take-off and landing detection. No time here or below is a whole number of ticks, so that float32
# and float64 pass it on the same tick.
_TAKEOFF_MIN_TIME = 0.2503  # s after arming, before which no take-off is detected
_TAKEOFF_HEIGHT = 0.05  # m
_CLIMB_THRESHOLD = 1.5 * _REST_SPEED  # m/s; below this it neither climbs nor sinks
_LAND_SINK_RATE = 0.25  # m/s; a setpoint that descends this fast is meant to reach the ground
_LAND_CONFIRM_TIME = 0.2503  # s
_CONTACT_HEIGHT_ERROR = 0.15  # m; staying this far above the setpoint suggests ground contact
_CONTACT_CONFIRM_TIME = 3.0 * _LAND_CONFIRM_TIME  # s; for contact that no landing expects

# Crash detection: the vehicle lies on its side.
_TIPPED_MAX_SPEED = 3.0 * _REST_SPEED  # m/s
_CRASH_CONFIRM_TIME = 0.2503  # s

# The failsafe descent.
_MAX_START_ERROR = 0.5  # m; it starts from the setpoint if that is this near, else from the vehicle
_SLOW_DESCENT = 0.4  # m/s
_FAST_DESCENT = 1.0  # m/s
_DESCENT_PER_HEIGHT = 0.4  # 1/s; sets the speed between those two
_BRAKING_GAIN = 2.0  # 1/s; on the setpoint's velocity and yaw rate
_BRAKING_LIMIT = 0.8  # of the acceleration limit
_JERK_GAIN = 6.0  # 1/s; on the setpoint's acceleration


class Modes(Struct):
    """The flight mode, the failsafe, and the state of the land and crash detectors."""

    mode: int
    failsafe: int  # latched: it stays set
    grounded: bool  # the vehicle stands on the ground
    descent_blocked: bool  # it should be sinking and is not: it is probably touching down
    landed: bool  # keeps it disarmed while guidance still asks to land
    ground_height: float  # m
    armed_time: float  # s; counted until take-off
    low_thrust_time: float  # s for which it has not sunk in spite of low thrust
    tipped_time: float  # s for which it has lain on its side
    setpoint: Setpoint  # the one that is followed: guidance's, or the failsafe descent


@kernel
def choose_mode(p: Parameters, m: Modes, e: Estimator, requested: Setpoint, thrust: float) -> None:
    """Set `mode` and `setpoint` for this tick. `thrust` is the last demand, in m/s^2."""
    if m.failsafe == Failsafe.NONE:
        m.setpoint = requested
    elif m.mode == Mode.LAND:
        _advance_descent(p, m.setpoint)
    if m.mode != Mode.DISARMED or (requested.mode != Mode.DISARMED and not m.landed):
        _check_failsafes(p, m, e)

    if m.failsafe == Failsafe.NONE:
        m.landed = m.landed and requested.mode == Mode.LAND
        m.mode = Mode.DISARMED if m.landed or not e.initialized else requested.mode
    elif m.landed or requested.mode == Mode.DISARMED:
        m.mode = Mode.DISARMED

    if m.mode == Mode.DISARMED or m.mode == Mode.ARMED:
        m.grounded = m.grounded or m.mode == Mode.ARMED
        m.armed_time = 0.0
        m.ground_height = e.state.position.z
    elif m.grounded:
        _detect_takeoff(p, m, e.state)
    else:
        _detect_landing(p, m, e.state, thrust)


@kernel
def _check_failsafes(p: Parameters, m: Modes, e: Estimator) -> None:
    """Start a descent, or stop the motors, if the condition of a failsafe is met."""
    limits = p.failsafes
    state = e.state
    tipped = (
        body_z(state.attitude).z < limits.crash_cosine and norm(state.velocity) < _TIPPED_MAX_SPEED
    )
    m.tipped_time = m.tipped_time + p.period if tipped else 0.0
    acceleration2 = dot(e.specific_force, e.specific_force)
    impact = acceleration2 > limits.crash_acceleration * limits.crash_acceleration
    cause = sensor_failsafe(p, e)
    if cause != Failsafe.IMU_LOST and (impact or m.tipped_time > _CRASH_CONFIRM_TIME):
        cause = Failsafe.CRASH.value
    elif (
        cause == Failsafe.NONE
        and e.initialized
        and (
            norm(horizontal(state.position - p.home)) > limits.fence_radius
            or state.position.z > limits.fence_ceiling
        )
    ):
        cause = Failsafe.GEOFENCE.value
    if cause == Failsafe.NONE:
        return
    if cause == Failsafe.IMU_LOST or cause == Failsafe.CRASH or m.grounded or not e.initialized:
        m.landed = True  # stops the motors
    if m.failsafe == Failsafe.NONE:
        m.failsafe = cause
        m.mode = Mode.LAND
        _start_descent(m.setpoint, state)


@kernel
def _start_descent(setpoint: Setpoint, state: State) -> None:
    """Turn `setpoint` into the first setpoint of the failsafe descent."""
    setpoint.mode = Mode.LAND
    setpoint.attitude.present = False
    setpoint.snap = ZERO
    setpoint.yaw_acceleration = 0.0
    if norm(setpoint.position - state.position) > _MAX_START_ERROR:
        setpoint.position, setpoint.velocity = state.position, state.velocity
        setpoint.acceleration = setpoint.jerk = ZERO


@kernel
def _advance_descent(p: Parameters, setpoint: Setpoint) -> None:
    """Advance the failsafe descent by one tick.

    Its velocity turns smoothly to straight down, and slows for the last metres.
    """
    dt = p.period
    sink_rate = clamp(_DESCENT_PER_HEIGHT * setpoint.position.z, _SLOW_DESCENT, _FAST_DESCENT)
    braking = _BRAKING_GAIN * (-sink_rate * E3 - setpoint.velocity)
    braking *= norm_limit_factor(braking, _BRAKING_LIMIT * p.limits.acceleration)
    setpoint.position += dt * (setpoint.velocity + 0.5 * dt * setpoint.acceleration)
    setpoint.velocity += dt * setpoint.acceleration
    setpoint.acceleration += dt * setpoint.jerk
    jerk_gain = min(_JERK_GAIN, 0.5 / dt)  # stable at a low control rate too
    setpoint.jerk = jerk_gain * (braking - setpoint.acceleration)
    setpoint.yaw += dt * setpoint.yaw_rate
    setpoint.yaw_rate /= 1.0 + _BRAKING_GAIN * dt


@kernel
def _detect_takeoff(p: Parameters, m: Modes, state: State) -> None:
    """Clear `grounded` once the vehicle rises, or set `landed` if it is asked to land."""
    m.armed_time = min(m.armed_time + p.period, _MAX_ARMED_TIME)
    rising = (
        state.velocity.z > _CLIMB_THRESHOLD or state.position.z > m.ground_height + _TAKEOFF_HEIGHT
    )
    m.grounded = not (rising and m.mode != Mode.LAND and m.armed_time > _TAKEOFF_MIN_TIME)
    m.landed = m.grounded and m.mode == Mode.LAND
    m.descent_blocked = False
    m.low_thrust_time = 0.0


@kernel
def _detect_landing(p: Parameters, m: Modes, state: State, thrust: float) -> None:
    """Set `grounded` once the vehicle has failed to sink for a while in spite of low thrust."""
    setpoint = m.setpoint
    still = abs(state.velocity.z) < _CLIMB_THRESHOLD
    m.descent_blocked = still and m.mode == Mode.LAND and setpoint.velocity.z < -_LAND_SINK_RATE
    held_above_setpoint = (
        still and p.compensation and state.position.z > setpoint.position.z + _CONTACT_HEIGHT_ERROR
    )
    if (m.descent_blocked or held_above_setpoint) and thrust < p.failsafes.landed_thrust:
        m.low_thrust_time += p.period
    else:
        m.low_thrust_time = 0.0
    if m.low_thrust_time > (_LAND_CONFIRM_TIME if m.descent_blocked else _CONTACT_CONFIRM_TIME):
        m.grounded = True
        m.ground_height = state.position.z
        m.armed_time = _MAX_ARMED_TIME  # the motors need no spool-up
