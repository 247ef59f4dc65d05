"""Notes what happens in a flight, and decides when and how it ends."""

from enum import IntEnum
from typing import Annotated

from rotorloop.bus.messages import Failsafe, Mode, Truth
from rotorloop.geometry.jit import kernel
from rotorloop.geometry.layout import Array, Struct
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import dot

NOTES = 256

_TIPPED = 0.3  # the cosine of a tilt, 73 degrees, at which the rotors are in the ground
_CLEAR = 0.1  # m; above this it has lifted off
_STILL = 0.05  # m/s
_AFTERMATH = 0.5  # s that the flight goes on after a crash or disarming, for the log
_GIVE_UP = 5.0  # s on the ground, after which a controller that never disarms has landed too


class End(IntEnum):
    NOT_YET = 0
    DURATION = 1
    MISSION = 2
    LANDED = 3
    CRASHED = 4
    NOT_FINITE = 5
    TOO_FAST = 6
    BAD_COMMAND = 7


class Happening(IntEnum):
    MODE = 0
    FAILSAFE = 1
    LIFT_OFF = 2
    TOUCHDOWN = 3
    HIT = 4
    TIPPED = 5
    TIMEOUT = 6


class Note(Struct):
    tick: int
    what: int
    value: float


class Referee(Struct):
    rate: int  # Hz; of control ticks
    last_tick: int  # -1 if the scenario has no duration
    crash_speed: float  # m/s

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
    crash: Note  # its tick is -1 until there is one
    note_count: int
    notes: Annotated[Array[Note], NOTES]  # a ring


@kernel
def _note(referee: Referee, tick: int, what: int, value: float) -> Note:
    note = referee.notes[referee.note_count % NOTES]
    note.tick, note.what, note.value = tick, what, value
    referee.note_count += 1
    return note


@kernel
def judge_contact(referee: Referee, tick: int, speed: float, upright: float) -> None:
    """The ground has just pushed on a vehicle that had this speed."""
    if referee.crash.tick >= 0:
        return
    if speed > referee.crash_speed:
        referee.crash = _note(referee, tick, Happening.HIT.value, speed)
    elif upright < _TIPPED:
        referee.crash = _note(referee, tick, Happening.TIPPED.value, upright)
    elif referee.airborne:
        _note(referee, tick, Happening.TOUCHDOWN.value, speed)
    referee.airborne = False


@kernel
def judge_tick(referee: Referee, truth: Truth, asked: int, timed_out: bool, finished: bool) -> None:
    """`asked` is the setpoint's mode, and `finished` says that guidance has no more to ask."""
    tick, command = truth.tick, truth.command
    if command.failsafe != Failsafe.NONE and referee.failsafe == Failsafe.NONE:
        referee.failsafe = command.failsafe
        _note(referee, tick, Happening.FAILSAFE.value, float(command.failsafe))
    if command.mode != referee.mode:
        referee.mode = command.mode
        _note(referee, tick, Happening.MODE.value, float(command.mode))
    if timed_out and not referee.timed_out:
        referee.ever_timed_out = True
        _note(referee, tick, Happening.TIMEOUT.value, 0.0)
    referee.timed_out = timed_out
    if not referee.airborne and truth.position.z > _CLEAR and body_z(truth.attitude).z > _TIPPED:
        referee.airborne = True
        _note(referee, tick, Happening.LIFT_OFF.value, 0.0)

    referee.ever_airborne |= referee.airborne
    referee.armed_once |= asked != Mode.DISARMED
    in_trouble = referee.failsafe != Failsafe.NONE or timed_out
    meant_down = referee.armed_once and (in_trouble or asked == Mode.LAND or asked == Mode.DISARMED)
    at_rest = truth.on_ground and dot(truth.velocity, truth.velocity) < _STILL * _STILL
    referee.settled = referee.settled + 1 if meant_down and at_rest else 0
    disarmed = command.mode == Mode.DISARMED
    referee.landed = referee.settled > referee.rate * (_AFTERMATH if disarmed else _GIVE_UP)

    if command.failsafe == Failsafe.NOT_FINITE:
        referee.end = End.BAD_COMMAND
    elif referee.crash.tick >= 0:
        if tick >= referee.crash.tick + referee.rate * _AFTERMATH or tick == referee.last_tick:
            referee.end = End.CRASHED
    elif referee.landed and in_trouble:
        referee.end = End.LANDED
    elif tick == referee.last_tick:
        referee.end = End.DURATION
    elif finished and referee.last_tick < 0:
        referee.end = End.MISSION
