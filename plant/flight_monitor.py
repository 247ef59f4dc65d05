"""Records the events of a flight, and decides when and why it ends."""

from enum import IntEnum
from typing import Annotated

from rotorloop.bus.messages import Failsafe, Mode, Truth
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct

EVENT_CAPACITY = 256

_TIP_OVER_COSINE = 0.3  # the cosine of the tilt, 73 degrees, at which the rotors hit the ground
_LIFT_OFF_HEIGHT = 0.1  # m
_LIFT_OFF_GAP = 0.05  # m; under every foot
_REST_SPEED = 0.05  # m/s; a slower vehicle on the ground is at rest
_END_DELAY = 0.5  # s that the flight goes on after a crash or disarming, for the log
_DISARM_TIMEOUT = 5.0  # s at rest, after which a vehicle that is still armed counts as landed


class EndReason(IntEnum):
    """Why a flight ended."""

    NOT_YET = 0
    DURATION = 1
    MISSION = 2
    LANDED = 3
    CRASHED = 4
    NOT_FINITE = 5
    TOO_FAST = 6  # the body turned too far in one step for the integrator
    BAD_COMMAND = 7  # the controller's command was not finite


class EventKind(IntEnum):
    """The kinds of event, each with the meaning of its `EventRecord.value`."""

    MODE = 0  # the new mode
    FAILSAFE = 1  # the failsafe's code
    LIFT_OFF = 2
    TOUCHDOWN = 3  # the speed, in m/s
    HIT = 4  # a crash by speed; the speed, in m/s
    TIPPED = 5  # a crash by tilt; the cosine of the tilt
    TIMEOUT = 6  # of the motor commands


class EventRecord(Struct):
    """An event as a kernel records it. plant/events.py turns it into text."""

    tick: int
    kind: int  # an EventKind
    value: float


class FlightMonitor(Struct):
    """The conditions that end a flight, and what has happened in it so far."""

    rate: int  # Hz; of control ticks
    last_tick: int  # -1 if the scenario has no duration
    crash_speed: float  # m/s
    waits_for_operator: bool  # the flight goes on when guidance has finished
    guidance_finished: bool

    end_reason: int  # an EndReason
    mode: int
    failsafe: int  # the first one that acted
    last_failsafe: int
    timed_out: bool  # the motor commands have stopped coming
    ever_timed_out: bool
    ever_armed: bool
    airborne: bool
    ever_airborne: bool
    ticks_at_rest: int  # consecutive, on the ground while it should be down
    landed: bool
    crash: EventRecord  # its tick is -1 until there is one
    event_count: int
    events: Annotated[Array[EventRecord], EVENT_CAPACITY]  # a ring buffer


@kernel
def _record_event(monitor: FlightMonitor, tick: int, kind: int, value: float) -> EventRecord:
    event = monitor.events[monitor.event_count % EVENT_CAPACITY]
    event.tick = tick
    event.kind = kind
    event.value = value
    monitor.event_count += 1
    return event


@kernel
def record_failsafe(monitor: FlightMonitor, tick: int, failsafe: int) -> None:
    """Record `failsafe` if it is new."""
    if failsafe not in (Failsafe.NONE.value, monitor.failsafe, monitor.last_failsafe):
        if monitor.failsafe == Failsafe.NONE:
            monitor.failsafe = failsafe
        monitor.last_failsafe = failsafe
        _record_event(monitor, tick, EventKind.FAILSAFE.value, float(failsafe))


@kernel
def check_contact(monitor: FlightMonitor, tick: int, speed: float, cos_tilt: float) -> None:
    """Record a touchdown or a crash, after a step in which the vehicle touched the ground.

    `speed` is the vehicle's speed before that step.
    """
    if monitor.crash.tick >= 0:
        return
    if speed > monitor.crash_speed:
        monitor.crash = _record_event(monitor, tick, EventKind.HIT.value, speed)
    elif cos_tilt < _TIP_OVER_COSINE:
        monitor.crash = _record_event(monitor, tick, EventKind.TIPPED.value, cos_tilt)
    elif monitor.airborne:
        _record_event(monitor, tick, EventKind.TOUCHDOWN.value, speed)
    monitor.airborne = False


@kernel
def check_tick(
    monitor: FlightMonitor, truth: Truth, requested_mode: int, timed_out: bool, lowest_foot: float
) -> None:
    """Record this tick's events, and set `monitor.end_reason` if the flight ends here.

    `requested_mode` is the setpoint's mode, and `lowest_foot` is a height in m.
    """
    tick = truth.tick
    command = truth.command
    record_failsafe(monitor, tick, command.failsafe)
    if command.mode != monitor.mode:
        monitor.mode = command.mode
        _record_event(monitor, tick, EventKind.MODE.value, float(command.mode))
    if timed_out and not monitor.timed_out:
        monitor.ever_timed_out = True
        _record_event(monitor, tick, EventKind.TIMEOUT.value, 0.0)
    monitor.timed_out = timed_out
    if (
        not (monitor.airborne or truth.on_ground)
        and truth.position.z > _LIFT_OFF_HEIGHT
        and lowest_foot > _LIFT_OFF_GAP
        and body_z(truth.attitude).z > _TIP_OVER_COSINE
    ):
        monitor.airborne = True
        _record_event(monitor, tick, EventKind.LIFT_OFF.value, 0.0)

    monitor.ever_airborne |= monitor.airborne
    monitor.ever_armed |= requested_mode != Mode.DISARMED
    in_failsafe = monitor.failsafe != Failsafe.NONE or timed_out
    landing_requested = requested_mode == Mode.LAND or requested_mode == Mode.DISARMED
    should_be_down = monitor.ever_armed and (in_failsafe or landing_requested)
    at_rest = truth.on_ground and dot(truth.velocity, truth.velocity) < _REST_SPEED * _REST_SPEED
    monitor.ticks_at_rest = monitor.ticks_at_rest + 1 if should_be_down and at_rest else 0
    disarmed = command.mode == Mode.DISARMED
    confirm_time = _END_DELAY if disarmed else _DISARM_TIMEOUT
    monitor.landed = monitor.ticks_at_rest > monitor.rate * confirm_time

    if command.failsafe == Failsafe.NOT_FINITE:
        monitor.end_reason = EndReason.BAD_COMMAND
    elif monitor.crash.tick >= 0:
        if tick >= monitor.crash.tick + monitor.rate * _END_DELAY or tick == monitor.last_tick:
            monitor.end_reason = EndReason.CRASHED
    elif monitor.landed and in_failsafe:
        monitor.end_reason = EndReason.LANDED
    elif tick == monitor.last_tick:
        monitor.end_reason = EndReason.DURATION
    elif monitor.guidance_finished and monitor.last_tick < 0 and not monitor.waits_for_operator:
        monitor.end_reason = EndReason.MISSION
