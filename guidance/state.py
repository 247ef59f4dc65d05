"""The state of guidance: its phases, and the commands that move it between them."""

from enum import IntEnum
from typing import Annotated

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.generator import Generator
from rotorloop.guidance.mission_clock import MissionClock
from rotorloop.kernels.structs import Array, Struct
from rotorloop.scenario.timeline import MAX_ENTRIES


class Phase(IntEnum):
    """The phases of a flight. The code relies on their order: those from IDLE on are not flying."""

    WAIT = 0  # before take-off, while the estimator settles
    SPOOL = 1  # the motors spool up
    CLIMB = 2
    JOIN = 3  # to the start of the run-up
    RUN_UP = 4  # along the mission's path, to where the mission starts or was interrupted
    MISSION = 5
    GOTO = 6
    BRAKE = 7  # to a stop, before HOLD
    HOLD = 8
    BRAKE_TO_LAND = 9
    DESCEND = 10  # to the flare height
    SINK = 11  # at the landing speed until it has landed, at whatever height
    IDLE = 12  # the motors are stopped
    STANDBY = 13  # on the ground, waiting for the operator's command
    ARMED = 14  # on the ground, with the motors at idle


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
    settling_time: float  # s before take-off
    landing_timeout: float  # s for a landing or a fall to end
    lands_after_mission: bool  # if false, it holds its position
    mission_ends_at_fence: bool  # it was cut short, because it leaves the geofence
    follows_attitude: bool  # the mission gives an attitude setpoint
    autostart: bool  # it takes off without waiting for the operator
    schedule_length: int
    schedule: Annotated[Array[GuidanceCommand], MAX_ENTRIES]  # sorted by tick

    phase: int  # a Phase
    mode: int  # the Mode that the setpoint asks for
    phase_start: int  # tick
    clock: MissionClock  # gives the setpoint in RUN_UP and MISSION
    generator: Generator  # gives it in every other phase
    next_scheduled: int  # an index into `schedule`
    operator_command: GuidanceCommand  # for this tick
    has_operator_command: bool
    command: GuidanceCommand  # the last goto or take-off
    climbs_to_hold: bool  # after the climb it holds, and does not join the mission
    fence_ahead: bool  # this phase ends at the geofence, short of its target
    stopped_by_fence: bool  # the geofence failsafe has taken over
