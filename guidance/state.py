"""The state of guidance: its phases, and the commands that move it between them."""

from enum import IntEnum
from typing import Annotated

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.transition import TransitionLimits
from rotorloop.kernels.structs import Array, Struct
from rotorloop.scenario.timeline import MAX_ENTRIES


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


class GuidanceCommand(Struct):
    tick: int
    action: int
    position: Vec3  # m
    turns: bool
    yaw: float  # rad


class Guidance(Struct):
    rate: int  # Hz
    limits: TransitionLimits
    segment_count: int
    lands: bool  # at the end of the mission; else it holds
    follows_attitude: bool
    autostart: bool
    schedule_length: int
    schedule: Annotated[Array[GuidanceCommand], MAX_ENTRIES]  # by tick

    phase: int
    mode: int
    phase_start: int  # tick
    transition: Segment  # of every phase but the mission
    under_way: bool  # this phase has more legs to come
    next_scheduled: int
    live: GuidanceCommand  # the operator's, for this tick
    has_live: bool
    command: GuidanceCommand  # the last goto or take-off
    climbs_to_hold: bool  # and not to the mission
    mission_ticks: int  # stands still while the mission is left
    segment: int
    segment_start: float  # s of mission time
    yaw_shift: float  # rad; whole turns, so that it joins the mission the short way round
    mission_over: bool
