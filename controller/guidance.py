"""Guidance: turns a mission and the operator's commands into a setpoint for every tick.

It never looks at the vehicle's state. Each phase starts from the last one's position, velocity,
acceleration, jerk and snap, so the setpoint has no jump.
"""

import math
from enum import IntEnum
from typing import Annotated

from rotorloop.bus.messages import Mode, Setpoint
from rotorloop.controller.euler import follow_angles
from rotorloop.controller.leg import LegLimits, Pose, plan_leg, pose_at
from rotorloop.controller.segment import Motion, Segment, at_rest
from rotorloop.geometry.jit import kernel
from rotorloop.geometry.layout import Array, Struct
from rotorloop.geometry.vector import E3, ZERO, Vec3, horizontal, norm
from rotorloop.scenario.timeline import MAX_ENTRIES

_SPOOL_UP = 0.3  # s between arming and the start of the climb
_CLEARANCE = 0.5  # m; the least height at which to move sideways after take-off
_TOUCHDOWN_SPEED = 0.3  # m/s
_FLARE = 0.15  # m; from here on down it sinks at that speed
_LONGEST_WAIT = 120.0  # s for a landing or a fall to end


class Phase(IntEnum):
    WAIT = 0  # before take-off, while the estimator settles
    SPOOL = 1
    CLIMB = 2
    JOIN = 3  # onto the mission, where it starts or was left
    MISSION = 4
    GOTO = 5
    BRAKE = 6
    HOLD = 7
    BRAKE_TO_LAND = 8
    DESCEND = 9
    SINK = 10  # until the ground is met, wherever that is
    IDLE = 11
    STANDBY = 12  # on the ground, until the operator speaks
    ARMED = 13


class Action(IntEnum):
    HOLD = 0
    GOTO = 1
    RESUME = 2
    LAND = 3
    STOP = 4
    ARM = 5
    TAKE_OFF = 6


class Order(Struct):
    tick: int
    action: int
    position: Vec3  # m
    turns: bool
    yaw: float  # rad


class Guidance(Struct):
    rate: int  # Hz
    limits: LegLimits
    segment_count: int
    lands: bool  # at the end of the mission; else it holds
    follows_attitude: bool
    autostart: bool
    order_count: int
    orders: Annotated[Array[Order], MAX_ENTRIES]  # by tick

    phase: int
    mode: int
    phase_start: int  # tick
    leg: Segment  # of every phase but the mission
    under_way: bool  # this phase has more legs to come
    next_order: int
    live: Order  # the operator's, for this tick
    has_live: bool
    order: Order  # the last goto or take-off
    climbs_to_hold: bool  # and not to the mission
    mission_ticks: int  # stands still while the mission is left
    segment: int
    segment_start: float  # s of mission time
    yaw_shift: float  # rad; whole turns, so that it joins the mission the short way round
    mission_over: bool


@kernel
def guide(
    g: Guidance, mission: Array[Segment], tick: int, landed: bool, setpoint: Setpoint
) -> bool:
    """Call it once for each tick, in order. Returns true when there is nothing more to ask."""
    elapsed = (tick - g.phase_start) / g.rate
    pose = _mission_pose(g, mission) if g.phase == Phase.MISSION else pose_at(g.leg, elapsed)
    phase = _next_phase(g, tick, elapsed, landed)
    if phase >= 0:
        _begin(g, phase, pose, _mission_pose(g, mission))
        g.phase_start, elapsed = tick, 0.0
    if g.phase == Phase.MISSION:
        g.mission_ticks += 1

    path, angles = pose
    setpoint.mode = g.mode
    setpoint.position, setpoint.velocity = path.position, path.velocity
    setpoint.acceleration, setpoint.jerk, setpoint.snap = path.acceleration, path.jerk, path.snap
    setpoint.yaw, setpoint.yaw_rate = angles.position.z, angles.velocity.z
    setpoint.yaw_acceleration = angles.acceleration.z
    if g.follows_attitude:
        follow_angles(angles, setpoint.attitude)
    if g.next_order < g.order_count:
        return False
    if g.phase == Phase.STANDBY:
        return True
    if g.phase == Phase.SINK or g.phase == Phase.IDLE:
        return landed or elapsed >= min(g.leg.duration, _LONGEST_WAIT)
    return g.mission_over and (g.phase == Phase.BRAKE or g.phase == Phase.HOLD)


@kernel
def _mission_pose(g: Guidance, mission: Array[Segment]) -> Pose:
    t = g.mission_ticks / g.rate - g.segment_start
    while t >= mission[g.segment].duration and g.segment + 1 < g.segment_count:
        g.segment_start += mission[g.segment].duration
        g.segment += 1
        t = g.mission_ticks / g.rate - g.segment_start
    g.mission_over = t >= mission[g.segment].duration
    path, a = pose_at(mission[g.segment], t)
    return Pose(
        path, Motion(a.position + g.yaw_shift * E3, a.velocity, a.acceleration, a.jerk, a.snap)
    )


@kernel
def _next_phase(g: Guidance, tick: int, elapsed: float, landed: bool) -> int:
    """The phase that starts at this tick, or -1."""
    phase, ordered = g.phase, -1
    if g.has_live:
        g.has_live, ordered = False, _obey(g, g.live, True)
    elif (
        phase != Phase.WAIT and g.next_order < g.order_count and g.orders[g.next_order].tick <= tick
    ):
        g.next_order += 1
        ordered = _obey(g, g.orders[g.next_order - 1], landed or phase != Phase.IDLE)
    if ordered >= 0:
        return ordered
    if phase == Phase.MISSION:
        if g.mission_over:
            return Phase.BRAKE_TO_LAND.value if g.lands else Phase.BRAKE.value
    elif phase == Phase.SINK:
        if landed:
            return Phase.IDLE.value
    elif phase < Phase.IDLE and elapsed >= g.leg.duration:
        if g.under_way:
            return phase
        if phase == Phase.WAIT and not g.autostart:
            return Phase.STANDBY.value
        holds = phase == Phase.GOTO or (phase == Phase.CLIMB and g.climbs_to_hold)
        return Phase.HOLD.value if holds else phase + 1
    return -1


@kernel
def _obey(g: Guidance, order: Order, can_start: bool) -> int:
    """The phase that `order` starts, or -1 if it makes no sense now."""
    phase, action = g.phase, order.action
    if action == Action.STOP:
        return Phase.IDLE.value
    if phase >= Phase.IDLE:
        if not can_start:
            return -1
        if action == Action.TAKE_OFF or (action == Action.RESUME and not g.mission_over):
            g.order, g.climbs_to_hold = order, action == Action.TAKE_OFF
            return Phase.SPOOL.value
        return Phase.ARMED.value if action == Action.ARM else -1
    if action == Action.RESUME:
        g.climbs_to_hold = False
        if g.mission_over:
            return Phase.BRAKE_TO_LAND.value if g.lands and phase <= Phase.HOLD else -1
        return Phase.JOIN.value if phase > Phase.MISSION else -1
    if action == Action.GOTO:
        g.order = order
        return Phase.GOTO.value
    return Phase.BRAKE.value if action == Action.HOLD else Phase.BRAKE_TO_LAND.value


@kernel
def _begin(g: Guidance, phase: int, now: Pose, entry: Pose) -> None:
    """Start `phase` from `now`. `entry` is where the mission would go on."""
    g.phase, g.under_way, leg = phase, False, g.leg
    here, yaw = now.path.position, now.angles.position.z
    if phase == Phase.SPOOL:
        g.mode = Mode.TAKEOFF
    elif phase == Phase.MISSION or (phase == Phase.JOIN and g.mode != Mode.TAKEOFF):
        g.mode = Mode.MISSION
    elif Phase.GOTO <= phase <= Phase.HOLD:
        g.mode = Mode.HOLD
    elif phase == Phase.ARMED:
        g.mode = Mode.ARMED
    elif phase >= Phase.BRAKE_TO_LAND:
        g.mode = Mode.DISARMED if phase >= Phase.IDLE else Mode.LAND

    if phase >= Phase.SINK or phase == Phase.SPOOL or phase == Phase.MISSION or phase == Phase.HOLD:
        leg.duration = _SPOOL_UP if phase == Phase.SPOOL else math.inf
        leg.position.terms, leg.angles.terms = 2, 1
        leg.position.coefficients[0] = Vec3(
            here.x, here.y, max(here.z, g.limits.floor) if phase == Phase.IDLE else here.z
        )
        leg.position.coefficients[1] = -_TOUCHDOWN_SPEED * E3 if phase == Phase.SINK else ZERO
        leg.angles.coefficients[0] = now.angles.position
        return

    path, angles = at_rest(here), at_rest(now.angles.position)
    if phase == Phase.CLIMB and g.climbs_to_hold:
        path = at_rest(Vec3(here.x, here.y, g.order.position.z))
    elif phase == Phase.CLIMB:
        target = entry.path.position
        in_place = norm(horizontal(target - here)) + norm(entry.path.velocity) < 0.1
        path = at_rest(Vec3(here.x, here.y, target.z if in_place else max(target.z, _CLEARANCE)))
    elif phase == Phase.JOIN:
        path, a = entry
        shift = _whole_turns(yaw - a.position.z)
        g.yaw_shift += shift
        angles = Motion(a.position + shift * E3, a.velocity, a.acceleration, a.jerk, a.snap)
    elif phase == Phase.GOTO:
        order = g.order
        path = at_rest(order.position)
        if order.turns:
            angles = at_rest((order.yaw + _whole_turns(yaw - order.yaw)) * E3)
    elif phase == Phase.DESCEND:
        flare = Vec3(here.x, here.y, min(_FLARE, here.z - _FLARE))
        path = Motion(flare, -_TOUCHDOWN_SPEED * E3, ZERO, ZERO, ZERO)
    brake = phase == Phase.BRAKE or phase == Phase.BRAKE_TO_LAND
    g.under_way = not plan_leg(leg, now, Pose(path, angles), brake, g.limits, g.rate)


@kernel
def _whole_turns(angle: float) -> float:
    return 2.0 * math.pi * math.floor(angle / (2.0 * math.pi) + 0.5)
