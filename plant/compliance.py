"""Measures whether the vehicle does what it was asked: goes up, follows and comes down.

These checks need no `[expect]`. plant/summary.py turns them into the verdict.
"""

import math

from rotorloop.bus.messages import Mode, Setpoint, Truth
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3, dot, horizontal, norm
from rotorloop.kernels.hints import unlikely
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

_STEP_SIZE = 0.1  # m; a resting setpoint that moves this far in one tick has made a step
_CONVERGED_ERROR = 1.0  # m
_CONVERGED_TIME = 2.0  # s
_DESCENT_STEP = 0.05  # m; a vehicle that sinks by this much is still coming down
_MIN_FLIGHT_HEIGHT = 0.2  # m; a reference above this asks the vehicle to lift off
_MIN_FLIGHT_DISTANCE = 0.5  # m; so does one that goes this far from the start
_CALL_OFF_TIME = 0.5  # s; a landing this soon after that may find the vehicle still on the ground
_LOW_HEIGHT = 0.25  # m; below this a vehicle is at the ground, or floats in its ground effect
_MAX_UPRIGHT_SINK = 4.9  # m/s^2; a reference that accelerates down faster may need a steep tilt
_MIN_HALF_TILT_COS_SQ = 0.25  # beyond this tilt, of 120 degrees, a heading means little
_MAX_MOTOR_EXCESS = 0.5  # beyond 0 or 1; a law that merely does not clip its output stays within it


class Compliance(Struct):
    """How far the vehicle has strayed, and how its landing is going."""

    rate: int  # Hz; of control ticks
    has_ground: bool
    tracks_position: bool  # false if the mission has no position to follow
    home: Vec3  # m; the start
    fence_radius: float  # m; infinite if there is none
    fence_ceiling: float  # m
    flare_height: float  # m; a reference below this may be at the ground, for all that it knows

    last_reference: Vec3  # m
    allowance: float  # m; how far from its reference it was put, until it has converged
    converged_ticks: int  # consecutive
    stray: float  # m; the largest distance from the reference, less the allowance
    stray_tick: int
    max_reference_height: float  # m
    asked_ticks: int  # for which it was asked to be in the air, unless that was called off at once

    low_ticks: int  # consecutive; at the ground while the reference is well above it
    max_low_ticks: int
    is_clear: bool  # it has been well above the ground since it last touched it
    struck_tick: int  # the first at which it then touched it under a flying reference; or else 0
    fence_excess: float  # m; the farthest that it has been outside the geofence
    may_turn_over: bool  # the reference has asked for a manoeuvre that can turn it over
    turned_over_tick: int  # the first with a tilt above 90 degrees before that; or else 0

    heading: float  # rad; counted on from the first setpoint's, over any number of turns
    last_attitude: Quat
    lowest_yaw: float  # rad; of all setpoints so far
    highest_yaw: float
    spin: float  # rad; the farthest that `heading` has been outside those two

    must_be_down: bool  # it was told to land or to stop, and its reference is on the ground
    descent_height: float  # m; where it last made progress
    stalled_ticks: int  # in the air since then
    height: float  # m; at the last tick
    stopped_in_air: bool  # at the last tick

    wild_command: float  # the motor command that lay farthest outside 0 to 1, if far; or else 0


@kernel
def check_compliance(c: Compliance, truth: Truth, setpoint: Setpoint) -> None:
    """Take in one tick."""
    for i in range(4):
        excess = abs(truth.command.motors[i] - 0.5)
        if excess > 0.5 + _MAX_MOTOR_EXCESS and excess > abs(c.wild_command - 0.5):
            c.wild_command = truth.command.motors[i]
    disarmed = setpoint.mode == Mode.DISARMED
    if not c.tracks_position or (disarmed and not c.has_ground):  # then it is meant to fall
        return
    _track_stray(c, truth, setpoint)
    c.max_reference_height = max(c.max_reference_height, truth.reference.z)
    _track_asking_to_fly(c, setpoint)
    if c.fence_radius < math.inf:
        radius = norm(horizontal(truth.position - c.home))
        c.fence_excess = max(c.fence_excess, radius - c.fence_radius)
    c.fence_excess = max(c.fence_excess, truth.position.z - c.fence_ceiling)
    _track_turning_over(c, truth, setpoint)
    _track_spin(c, truth, setpoint)
    _track_ground_strike(c, truth, setpoint)
    low = truth.position.z < _LOW_HEIGHT and truth.reference.z > 2 * _LOW_HEIGHT
    c.low_ticks = c.low_ticks + 1 if low and c.has_ground and not disarmed else 0
    c.max_low_ticks = max(c.max_low_ticks, c.low_ticks)

    was_down = c.must_be_down
    landing = setpoint.mode == Mode.LAND and setpoint.position.z <= 0.0
    c.must_be_down = c.has_ground and (disarmed or landing)
    c.height = truth.position.z
    c.stopped_in_air = disarmed and c.height > _LOW_HEIGHT
    if not was_down or truth.on_ground or c.height < c.descent_height - _DESCENT_STEP:
        c.descent_height = c.height
        c.stalled_ticks = 0
    else:
        c.stalled_ticks += 1


@kernel
def _track_asking_to_fly(c: Compliance, setpoint: Setpoint) -> None:
    if Mode.TAKEOFF <= setpoint.mode <= Mode.HOLD:
        travels = norm(horizontal(setpoint.position - c.home)) > _MIN_FLIGHT_DISTANCE
        c.asked_ticks += int(setpoint.position.z > _MIN_FLIGHT_HEIGHT or travels)
    elif c.asked_ticks < _CALL_OFF_TIME * c.rate:
        c.asked_ticks = 0


@kernel
def _track_ground_strike(c: Compliance, truth: Truth, setpoint: Setpoint) -> None:
    if not truth.on_ground:
        c.is_clear |= truth.position.z > _LOW_HEIGHT
        return
    flying = Mode.TAKEOFF <= setpoint.mode <= Mode.HOLD
    well_up = setpoint.position.z > c.flare_height + 2 * _LOW_HEIGHT
    if c.is_clear and flying and well_up and not c.struck_tick:
        c.struck_tick = truth.tick
    c.is_clear = False


@kernel
def _track_turning_over(c: Compliance, truth: Truth, setpoint: Setpoint) -> None:
    stepped = c.allowance > _STEP_SIZE
    c.may_turn_over |= stepped or setpoint.acceleration.z < -_MAX_UPRIGHT_SINK
    q = truth.attitude
    if q.x * q.x + q.y * q.y > 0.5 and not c.may_turn_over and not c.turned_over_tick:
        c.turned_over_tick = truth.tick


@kernel
def _track_spin(c: Compliance, truth: Truth, setpoint: Setpoint) -> None:
    """A law may ignore the heading that it is asked for, but it may not turn on and on."""
    q, last = truth.attitude, c.last_attitude
    c.last_attitude = q
    if last.w == 0.0 and last.z == 0.0:  # the first tick
        c.heading = c.lowest_yaw = c.highest_yaw = setpoint.yaw
    # The rotation about the vertical is twice the angle of the point (w, z).
    half_tilt_cos_sq = q.w * q.w + q.z * q.z
    if half_tilt_cos_sq > _MIN_HALF_TILT_COS_SQ:
        c.heading += 2.0 * (last.w * q.z - last.z * q.w) / half_tilt_cos_sq
    c.lowest_yaw = min(c.lowest_yaw, setpoint.yaw)
    c.highest_yaw = max(c.highest_yaw, setpoint.yaw)
    c.spin = max(c.spin, max(c.heading - c.highest_yaw, c.lowest_yaw - c.heading))


@kernel
def _track_stray(c: Compliance, truth: Truth, setpoint: Setpoint) -> None:
    """The distance at the start, or after a step in the setpoint, is not the controller's fault."""
    error = truth.position - truth.reference
    error_sq = dot(error, error)
    jump = truth.reference - c.last_reference
    at_rest = dot(setpoint.velocity, setpoint.velocity) == 0.0
    c.last_reference = truth.reference
    if truth.tick == 0:
        c.allowance = math.sqrt(error_sq)
    elif dot(jump, jump) > _STEP_SIZE**2 and at_rest:
        unlikely()
        c.allowance += math.sqrt(dot(jump, jump))
        c.converged_ticks = 0

    c.converged_ticks = c.converged_ticks + 1 if error_sq < _CONVERGED_ERROR**2 else 0
    if c.converged_ticks > _CONVERGED_TIME * c.rate:
        c.allowance = 0.0
    if error_sq > (c.allowance + c.stray) ** 2:
        unlikely()
        c.stray = max(math.sqrt(error_sq) - c.allowance, c.stray)
        c.stray_tick = truth.tick
