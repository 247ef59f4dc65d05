"""The state of guidance: its phases, and the commands that move it between them."""

from enum import IntEnum
from typing import Annotated

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.transition import TransitionLimits
from rotorloop.kernels.structs import Array, Struct
from rotorloop.scenario.timeline import MAX_ENTRIES


class Phase(IntEnum):
    """The phases of a flight. The code relies on their order: those from IDLE on are not flying."""

    WAIT = 0  # before take-off, while the estimator settles
    SPOOL = 1  # the motors spool up
    CLIMB = 2
    JOIN = 3  # to the point at which the mission starts or was interrupted
    MISSION = 4
    GOTO = 5
    BRAKE = 6  # to a stop, before HOLD
    HOLD = 7
    BRAKE_TO_LAND = 8
    DESCEND = 9  # to just above the ground
    SINK = 10  # at the touchdown speed until it has landed, at whatever height
    IDLE = 11  # the motors are stopped
    STANDBY = 12  # on the ground, waiting for the operator's command
    ARMED = 13  # on the ground, with the motors at idle


class Action(IntEnum):
    """What a command asks for."""

    HOLD = 0
    GOTO = 1
    RESUME = 2
    LAND = 3
    STOP = 4
    ARM = 5
    TAKE_OFF = 6


class GuidanceCommand(Struct):
    """A command from the operator, or from the scenario's `[[commands]]`."""

    tick: int  # when a scheduled command is due
    action: int  # an Action
    position: Vec3  # m
    has_yaw: bool  # if false, the vehicle keeps its yaw
    yaw: float  # rad


class Guidance(Struct):
    """The settings and the state of guidance."""

    rate: int  # Hz
    limits: TransitionLimits
    segment_count: int
    lands_after_mission: bool  # if false, it holds its position
    follows_attitude: bool  # the mission gives an attitude setpoint
    autostart: bool  # it takes off without waiting for the operator
    schedule_length: int
    schedule: Annotated[Array[GuidanceCommand], MAX_ENTRIES]  # sorted by tick

    phase: int  # a Phase
    mode: int  # the Mode that the setpoint asks for
    phase_start: int  # tick
    transition: Segment  # the setpoint's trajectory in every phase but MISSION
    more_transitions: bool  # this phase continues with another transition
    next_scheduled: int  # an index into `schedule`
    operator_command: GuidanceCommand  # for this tick
    has_operator_command: bool
    command: GuidanceCommand  # the last goto or take-off
    climbs_to_hold: bool  # after the climb it holds, and does not join the mission
    mission_ticks: int  # mission time; it stops while the mission is interrupted
    segment: int  # the index of the mission's current segment
    segment_start: float  # s of mission time
    yaw_shift: float  # rad; whole turns added to the mission's yaw, for the shortest turn onto it
    mission_over: bool
