"""Detects take-off, and confirms a landing in stages.

1. Contact: the vehicle should sink and does not. It stops holding its tilt against the ground, so
   that a vehicle that leans into the wind settles on its feet.
2. Thrust test, once the demand has been low for a while: the thrust goes to idle. In the air
   the vehicle would now fall, and the first sign of that gives the thrust back.
3. Landed: nothing has moved in the test, so it stands. In a landing, the motors stop.

No time here is a whole number of ticks, so that float32 and float64 pass it on the same tick.
"""

import math

from rotorloop.bus.messages import Mode, Setpoint
from rotorloop.controller.core.compensation import has_force_observer
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.inertial import Estimator, is_unaided
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import clamp, horizontal, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

_SPOOL_TIME = 0.5003  # s from idle to the full demand
_STANDING_SPOOL = 0.25  # of the demand; until it is asked to rise, its weight keeps it in place
_SPEED_THRESHOLD = 0.15  # m/s; less than this is no climb, or no change of speed
_HEIGHT_THRESHOLD = 0.15  # m; less than this is no distance from the setpoint
_TAKEOFF_HEIGHT = 0.05  # m
_RISE_THRESHOLD = 0.01  # m
_THROWN_SPEED = 0.6  # m/s; at this speed it does not stand, even if it was not asked to rise
_DEPARTURE_TIME = 1.0003  # s after take-off, in which the height limits the tilt
_TILT_RECOVERY = 1.0  # 1/s; how fast the tangent of the tilt limit grows back after a contact
_MIN_SINK_RATE = 0.08  # m/s; a slower setpoint is not coming down
_MIN_RISE_RATE = 1e-5  # m/s; a slower setpoint is not going up
_SIGMAS = 3.0  # standard deviations of the estimate's errors that are allowed for

_LOW_THRUST = 0.75  # of the hover thrust
_MIN_HOVER_THRUST = 0.6  # of gravity
_HOVER_AVERAGING_TIME = 2.0  # s
_CONTACT_HOLD_TIME = 0.2003  # s; contact outlasts its last sign by this, while the vehicle settles
_TEST_START = 0.2003  # s of low thrust without sinking, until the thrust test
_HIGH_TEST_START = 3.0003  # s; the same at a height at which no ground is expected
_THRUST_RAMP_TIME = 0.1503  # s
_TEST_TIME = 0.4503  # s
_DRIFT_SPEED = 0.4  # m/s; a vehicle that drifts faster, with its thrust up, needs its tilt back
_FLYING_SPEED = 3.0  # m/s; at this ground speed, it is translational lift that holds it up
_GROUND_LEVEL = 0.001  # m


class LandDetector(Struct):
    """Whether the vehicle is on the ground, and what that allows the control law."""

    grounded: bool  # it stands on the ground
    contact: bool  # it is probably touching down
    spool: float  # the fraction of the demand that the motors get: on the ground, and in the test
    max_tilt_tangent: float

    ground_height: float  # m; the estimated height at which it last stood
    lowest_setpoint: float  # m; since it began to stand
    departure_time: float  # s; what is left of `_DEPARTURE_TIME`
    contact_time: float  # s; what is left of `_CONTACT_HOLD_TIME`
    hover_thrust: float  # m/s^2; a running mean of the demand in free flight
    blocked_time: float  # s for which it has not sunk in spite of low thrust
    blocked_speed: float  # m/s; the estimated vertical speed at the start of that time


@kernel
def is_near_ground(p: Parameters, e: Estimator) -> bool:
    """True if the ground could be at this height, given the errors of the estimate."""
    sigma = math.sqrt(cov.variances(e.covariance, cov.POSITION).z)
    return e.state.position.z < p.landing.approach_height + _SIGMAS * sigma


@kernel
def is_standing(d: LandDetector) -> bool:
    """True if the vehicle is on the ground, with too little thrust to leave it."""
    return d.grounded and d.spool <= _STANDING_SPOOL


@kernel
def reset_land_detector(p: Parameters, d: LandDetector, state: State, setpoint: Setpoint) -> None:
    """Reset the detector, for motors that are stopped or at idle."""
    d.contact = False
    d.spool = d.blocked_time = d.contact_time = 0.0
    d.max_tilt_tangent = 0.0 if d.grounded else p.limits.tilt_tangent
    d.hover_thrust = p.gravity
    d.ground_height = state.position.z
    d.lowest_setpoint = setpoint.position.z


@kernel
def detect_takeoff(
    p: Parameters, d: LandDetector, e: Estimator, setpoint: Setpoint, thrust: float
) -> None:
    """Spool the motors up, and clear `grounded` once the vehicle rises. `thrust` is in m/s^2."""
    state = e.state
    height, wanted = state.position.z, setpoint.position.z
    d.lowest_setpoint = min(d.lowest_setpoint, wanted)
    # The estimated height is a little off, so a setpoint that has not risen must be well above it.
    risen = wanted > d.lowest_setpoint + _RISE_THRESHOLD
    margin = _RISE_THRESHOLD if risen else 3.0 * _HEIGHT_THRESHOLD
    step = p.period / _SPOOL_TIME
    has_no_position = p.filter.uses_imu and is_unaided(p, e)
    stays_down = has_no_position or setpoint.mode == Mode.LAND or asks_for_ground(p, setpoint)
    rises = setpoint.velocity.z > _MIN_RISE_RATE and wanted > -_TAKEOFF_HEIGHT
    if not stays_down and (rises or wanted > height + margin):
        d.spool = min(d.spool + step, 1.0)
    else:
        d.spool = clamp(_STANDING_SPOOL, d.spool - step, d.spool + step)
    d.departure_time = _DEPARTURE_TIME
    if d.spool <= _STANDING_SPOOL:
        d.ground_height = height
        thrown = abs(state.velocity.z) > _THROWN_SPEED and d.spool == _STANDING_SPOOL
        d.grounded = not thrown
    else:
        rising = state.velocity.z > _SPEED_THRESHOLD or height > d.ground_height + _TAKEOFF_HEIGHT
        # A take-off that is given up so late must end with a landing.
        may_fly = stays_down and d.spool * thrust > _LOW_THRUST * p.gravity
        d.grounded = not (rising or may_fly or norm(state.velocity) > _THROWN_SPEED)


@kernel
def detect_landing(
    p: Parameters, d: LandDetector, e: Estimator, setpoint: Setpoint, thrust: float
) -> None:
    """Go through the stages of a landing, and set `grounded` at the last. `thrust` is in m/s^2."""
    climb = e.state.velocity.z
    hover = clamp(d.hover_thrust, _MIN_HOVER_THRUST * p.gravity, p.gravity)
    low_thrust = thrust < _LOW_THRUST * hover
    held_up = p.has_ground and _is_held_up(p, e, setpoint, low_thrust)
    if not held_up:
        d.hover_thrust += (p.period / _HOVER_AVERAGING_TIME) * (thrust - d.hover_thrust)
    if d.blocked_time == 0.0:
        d.blocked_speed = climb
    steady = abs(climb - d.blocked_speed) < _SPEED_THRESHOLD
    blocked = held_up and steady and low_thrust
    d.blocked_time = d.blocked_time + p.period if blocked else 0.0

    d.spool = 1.0
    d.contact_time = max(d.contact_time - p.period, 0.0)
    if held_up:
        near_ground = is_near_ground(p, e)
        test_time = d.blocked_time - (_TEST_START if near_ground else _HIGH_TEST_START)
        drifts = norm(horizontal(e.state.velocity - setpoint.velocity)) > _DRIFT_SPEED
        if blocked or (near_ground and _expects_ground(p, setpoint) and not drifts):
            d.contact_time = _CONTACT_HOLD_TIME
        d.spool = clamp(1.0 - test_time / _THRUST_RAMP_TIME, 0.0, 1.0)
        if test_time > _TEST_TIME:
            d.grounded = True
            reset_land_detector(p, d, e.state, setpoint)
    d.contact = d.contact_time > 0.0
    if d.contact and not p.compensation:
        # A law with no limit on its tilt would turn the vehicle over, to push toward the setpoint.
        d.spool = min(d.spool, clamp(thrust / (_LOW_THRUST * hover), 0.0, 1.0))
    _limit_tilt(p, d, e.state)


@kernel
def _is_vertical(setpoint: Setpoint) -> bool:
    """True if the setpoint rests, or comes straight down."""
    velocity = setpoint.velocity
    return velocity.z <= _MIN_RISE_RATE and norm(horizontal(velocity)) < _MIN_SINK_RATE


@kernel
def asks_for_ground(p: Parameters, setpoint: Setpoint) -> bool:
    """True if the setpoint has come down to the ground, as at a waypoint there."""
    return p.has_ground and setpoint.position.z < _GROUND_LEVEL and _is_vertical(setpoint)


@kernel
def _expects_ground(p: Parameters, setpoint: Setpoint) -> bool:
    """True in a landing, and when the setpoint comes straight down to where the ground may be."""
    sinks = setpoint.velocity.z < -_MIN_SINK_RATE
    height = p.landing.approach_height if sinks else p.landing.flare_height
    return setpoint.mode == Mode.LAND or (setpoint.position.z < height and _is_vertical(setpoint))


@kernel
def _is_held_up(p: Parameters, e: Estimator, setpoint: Setpoint, low_thrust: bool) -> bool:
    """True if the vehicle should sink and does not, but does not clearly rise either."""
    climb, wanted = e.state.velocity.z, setpoint.velocity.z
    variance = cov.variances(e.covariance, cov.VELOCITY)
    margin = _SIGMAS * math.sqrt(variance.z)
    if wanted < -_MIN_SINK_RATE:  # on dead reckoning, a vehicle that stands may seem to sink
        should_sink = climb > 0.5 * wanted - (margin if low_thrust else 0.0)
    else:  # a law without an observer may hang above its setpoint in the air
        above = e.state.position.z > setpoint.position.z + _HEIGHT_THRESHOLD
        should_sink = above and setpoint.mode != Mode.LAND and has_force_observer(p)
    if not should_sink:
        return False
    flies = norm(horizontal(e.state.velocity)) > _FLYING_SPEED + _SIGMAS * math.sqrt(variance.x)
    return not flies and abs(climb) < _SPEED_THRESHOLD + margin + 0.5 * abs(wanted)


@kernel
def _limit_tilt(p: Parameters, d: LandDetector, state: State) -> None:
    """Let the ground level the vehicle, and keep its rotors clear of the ground as it leaves."""
    if d.grounded:
        return
    if d.contact:
        up = body_z(state.attitude)
        tilt_tangent = norm(horizontal(up)) / max(up.z, 1e-3)
        d.max_tilt_tangent = min(d.max_tilt_tangent, tilt_tangent)
    elif d.departure_time > 0.0:
        d.max_tilt_tangent = max(state.position.z - d.ground_height, 0.0) / p.rotors.reach
    else:
        d.max_tilt_tangent += _TILT_RECOVERY * p.period
    d.max_tilt_tangent = min(d.max_tilt_tangent, p.limits.tilt_tangent)
    d.departure_time = max(d.departure_time - p.period, 0.0)
