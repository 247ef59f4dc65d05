"""Arming, sensing the ground, and the failsafes with their own way down."""

from rotorloop.bus.messages import Failsafe, Mode, Setpoint
from rotorloop.controller.core.inertial import Estimator
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import E3, ZERO, clamp, dot, horizontal, norm, norm_limit_factor
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

SPOOL_TIME = 0.5  # s from idle to hover thrust
_STILL = 0.1  # m/s
_SINKING = 0.25  # m/s; a setpoint that goes down this fast expects to meet the ground
_LIGHT = 0.6  # of the weight; less thrust than this does not hold it still in the air
_SURE = 0.2503  # s; no whole number of ticks, so float32 gets there on the same one
_TIPPED = 0.3  # the cosine of 73 degrees
_NEAR = 0.5  # m; a descent starts from the setpoint if it is this close, else from the vehicle
_SLOW_DESCENT, _FAST_DESCENT = 0.4, 1.0  # m/s


class Modes(Struct):
    mode: int
    failsafe: int  # stays set
    grounded: bool
    stalled: bool  # it should be sinking and is not: probably touching down
    landed: bool  # so it stays disarmed while guidance still says land
    ground_height: float  # m
    armed_time: float  # s; counted until take-off
    light_time: float  # s
    tipped_time: float  # s
    setpoint: Setpoint  # the one that is followed


@kernel
def choose_mode(p: Parameters, m: Modes, e: Estimator, asked: Setpoint, thrust: float) -> None:
    """Set `mode` and `setpoint` for this tick. `thrust` is the last demand, in m/s^2."""
    if m.failsafe == Failsafe.NONE:
        m.setpoint = asked
    elif m.mode == Mode.LAND:
        _descend(p, m.setpoint)
    if m.mode != Mode.DISARMED or (asked.mode != Mode.DISARMED and not m.landed):
        _watch_for_trouble(p, m, e)

    if m.failsafe == Failsafe.NONE:
        m.landed = m.landed and asked.mode == Mode.LAND
        m.mode = Mode.DISARMED if m.landed or not e.started else asked.mode
    elif m.landed or asked.mode == Mode.DISARMED:
        m.mode = Mode.DISARMED

    if m.mode == Mode.DISARMED or m.mode == Mode.ARMED:
        m.armed_time, m.ground_height = 0.0, e.state.position.z
        m.grounded = m.grounded or m.mode == Mode.ARMED
    elif p.failsafes.has_ground:
        _sense_ground(p, m, e.state, thrust)


@kernel
def _watch_for_trouble(p: Parameters, m: Modes, e: Estimator) -> None:
    limits, state = p.failsafes, e.state
    lying = body_z(state.attitude).z < _TIPPED and norm(state.velocity) < 3.0 * _STILL
    m.tipped_time = m.tipped_time + p.period if lying else 0.0
    hit = dot(e.specific_force, e.specific_force) > limits.impact * limits.impact
    cause = Failsafe.NONE
    if e.imu.unheard > limits.imu_timeout:
        cause = Failsafe.IMU_LOST
    elif limits.has_ground and (hit or m.tipped_time > _SURE):
        cause = Failsafe.CRASH
    elif min(e.position.unused, e.velocity.unused) > limits.position_timeout:
        cause = Failsafe.POSITION_LOST
    elif e.started and (
        norm(horizontal(state.position - p.home)) > limits.radius
        or state.position.z > limits.ceiling
    ):
        cause = Failsafe.GEOFENCE
    if cause == Failsafe.NONE:
        return
    if cause == Failsafe.IMU_LOST or cause == Failsafe.CRASH or m.grounded or not e.started:
        m.landed = True
    if m.failsafe == Failsafe.NONE:
        m.failsafe, m.mode = cause.value, Mode.LAND
        setpoint = m.setpoint
        setpoint.mode, setpoint.attitude.present = Mode.LAND, False
        setpoint.snap, setpoint.yaw_acceleration = ZERO, 0.0
        if norm(setpoint.position - state.position) > _NEAR:
            setpoint.position, setpoint.velocity = state.position, state.velocity
            setpoint.acceleration = setpoint.jerk = ZERO


@kernel
def _descend(p: Parameters, setpoint: Setpoint) -> None:
    """Ease the velocity to straight down, slowly for the last metres."""
    dt = p.period
    goal = -clamp(0.4 * setpoint.position.z, _SLOW_DESCENT, _FAST_DESCENT) * E3
    braking = 2.0 * (goal - setpoint.velocity)
    braking *= norm_limit_factor(braking, 0.8 * p.limits.acceleration)
    setpoint.position += dt * (setpoint.velocity + 0.5 * dt * setpoint.acceleration)
    setpoint.velocity += dt * setpoint.acceleration
    setpoint.acceleration += dt * setpoint.jerk
    setpoint.jerk = min(6.0, 0.5 / dt) * (braking - setpoint.acceleration)
    setpoint.yaw += dt * setpoint.yaw_rate
    setpoint.yaw_rate /= 1.0 + 2.0 * dt


@kernel
def _sense_ground(p: Parameters, m: Modes, state: State, thrust: float) -> None:
    climb, setpoint = state.velocity.z, m.setpoint
    if m.grounded:
        m.armed_time = min(m.armed_time + p.period, 10.0 * SPOOL_TIME)
        rising = climb > 1.5 * _STILL or state.position.z > m.ground_height + 0.05
        m.grounded = not (rising and m.mode != Mode.LAND and m.armed_time > _SURE)
        m.landed = m.grounded and m.mode == Mode.LAND
        m.stalled, m.light_time = False, 0.0
        return
    still = abs(climb) < 1.5 * _STILL
    m.stalled = still and m.mode == Mode.LAND and setpoint.velocity.z < -_SINKING
    pressed = still and p.compensation and state.position.z > setpoint.position.z + 0.15
    light = (m.stalled or pressed) and thrust < _LIGHT * p.gravity
    m.light_time = m.light_time + p.period if light else 0.0
    if m.light_time > (_SURE if m.stalled else 3.0 * _SURE):
        m.grounded, m.ground_height, m.armed_time = True, state.position.z, 10.0 * SPOOL_TIME
