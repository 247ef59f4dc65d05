"""Notes what happens in a flight, and decides when and how it ends."""

from enum import IntEnum
from typing import Annotated

from rotorloop.bus.messages import Failsafe, Mode, Truth
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct

EVENT_CAPACITY = 256

_TIPPED = 0.3  # the cosine of a tilt, 73 degrees, at which the rotors are in the ground
_CLEAR = 0.1  # m; above this it has lifted off
_STILL = 0.05  # m/s
_AFTERMATH = 0.5  # s that the flight goes on after a crash or disarming, for the log
_GIVE_UP = 5.0  # s on the ground, after which a controller that never disarms has landed too


class EndReason(IntEnum):
    NOT_YET = 0
    DURATION = 1
    MISSION = 2
    LANDED = 3
    CRASHED = 4
    NOT_FINITE = 5
    TOO_FAST = 6
    BAD_COMMAND = 7


class EventKind(IntEnum):
    MODE = 0
    FAILSAFE = 1
    LIFT_OFF = 2
    TOUCHDOWN = 3
    HIT = 4
    TIPPED = 5
    TIMEOUT = 6


class EventRecord(Struct):
    tick: int
    what: int
    value: float


class FlightMonitor(Struct):
    rate: int  # Hz; of control ticks
    last_tick: int  # -1 if the scenario has no duration
    crash_speed: float  # m/s
    waits_for_operator: bool  # the flight goes on when guidance has finished
    guidance_finished: bool

    end: int
    mode: int
    failsafe: int  # the first one
    timed_out: bool
    ever_timed_out: bool
    armed_once: bool
    airborne: bool
    ever_airborne: bool
    settled: int  # ticks at rest, when it was meant to be
    landed: bool
    crash: EventRecord  # its tick is -1 until there is one
    note_count: int
    notes: Annotated[Array[EventRecord], EVENT_CAPACITY]  # a ring


@kernel
def _note(monitor: FlightMonitor, tick: int, what: int, value: float) -> EventRecord:
    note = monitor.notes[monitor.note_count % EVENT_CAPACITY]
    note.tick, note.what, note.value = tick, what, value
    monitor.note_count += 1
    return note


@kernel
def check_contact(monitor: FlightMonitor, tick: int, speed: float, upright: float) -> None:
    """The ground has just pushed on a vehicle that had this speed."""
    if monitor.crash.tick >= 0:
        return
    if speed > monitor.crash_speed:
        monitor.crash = _note(monitor, tick, EventKind.HIT.value, speed)
    elif upright < _TIPPED:
        monitor.crash = _note(monitor, tick, EventKind.TIPPED.value, upright)
    elif monitor.airborne:
        _note(monitor, tick, EventKind.TOUCHDOWN.value, speed)
    monitor.airborne = False


@kernel
def check_tick(monitor: FlightMonitor, truth: Truth, asked: int, timed_out: bool) -> None:
    """`asked` is the setpoint's mode."""
    tick, command = truth.tick, truth.command
    if command.failsafe != Failsafe.NONE and monitor.failsafe == Failsafe.NONE:
        monitor.failsafe = command.failsafe
        _note(monitor, tick, EventKind.FAILSAFE.value, float(command.failsafe))
    if command.mode != monitor.mode:
        monitor.mode = command.mode
        _note(monitor, tick, EventKind.MODE.value, float(command.mode))
    if timed_out and not monitor.timed_out:
        monitor.ever_timed_out = True
        _note(monitor, tick, EventKind.TIMEOUT.value, 0.0)
    monitor.timed_out = timed_out
    if not monitor.airborne and truth.position.z > _CLEAR and body_z(truth.attitude).z > _TIPPED:
        monitor.airborne = True
        _note(monitor, tick, EventKind.LIFT_OFF.value, 0.0)

    monitor.ever_airborne |= monitor.airborne
    monitor.armed_once |= asked != Mode.DISARMED
    in_trouble = monitor.failsafe != Failsafe.NONE or timed_out
    meant_down = monitor.armed_once and (in_trouble or asked == Mode.LAND or asked == Mode.DISARMED)
    at_rest = truth.on_ground and dot(truth.velocity, truth.velocity) < _STILL * _STILL
    monitor.settled = monitor.settled + 1 if meant_down and at_rest else 0
    disarmed = command.mode == Mode.DISARMED
    monitor.landed = monitor.settled > monitor.rate * (_AFTERMATH if disarmed else _GIVE_UP)

    if command.failsafe == Failsafe.NOT_FINITE:
        monitor.end = EndReason.BAD_COMMAND
    elif monitor.crash.tick >= 0:
        if tick >= monitor.crash.tick + monitor.rate * _AFTERMATH or tick == monitor.last_tick:
            monitor.end = EndReason.CRASHED
    elif monitor.landed and in_trouble:
        monitor.end = EndReason.LANDED
    elif tick == monitor.last_tick:
        monitor.end = EndReason.DURATION
    elif monitor.guidance_finished and monitor.last_tick < 0 and not monitor.waits_for_operator:
        monitor.end = EndReason.MISSION
