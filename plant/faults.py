"""Switches the scenario's faults on and off."""

import math
from enum import IntEnum
from typing import Annotated

from rotorloop.geometry.vector import ZERO, Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.command_queue import CommandQueue
from rotorloop.plant.payload import MassProperties, add_point_mass
from rotorloop.plant.physics.airframe import Airframe
from rotorloop.plant.sensors.suite import DEVICE_COUNT, SensorSuite
from rotorloop.scenario.timeline import MAX_ENTRIES

NEVER = 2**62  # ticks


class FaultKind(IntEnum):
    """The choices of a fault's `kind`."""

    MOTOR = 0
    SENSOR_SILENT = 1
    SENSOR_STUCK = 2
    SENSOR_BIAS = 3
    SENSOR_JUMP = 4
    COMMAND_DELAY = 5
    COMMAND_DROP = 6
    PUSH = 7
    PAYLOAD = 8
    SENSOR_DRIFT = 9


class Fault(Struct):
    """One fault. The meaning of the fields after `end` depends on its kind."""

    kind: int  # a FaultKind
    start: int  # control ticks
    end: int  # control ticks, or NEVER
    target: int  # the index of the rotor or of the sensor device
    channel: int  # the index of the device's channel
    amount: float  # a fraction of the thrust, a probability, control ticks or kg
    vector: Vec3  # an offset, its growth per control tick, a force or a payload's lever arm
    moment: Vec3


class Faults(Struct):
    """The table of faults, and the external loads of those that are active."""

    count: int
    table: Annotated[Array[Fault], MAX_ENTRIES]
    unloaded: MassProperties
    loaded: MassProperties  # with the active payloads
    next_change: int  # the next tick at which a fault starts, grows or ends
    force: Vec3  # N, world
    moment: Vec3  # N m, body


@kernel
def update_faults(
    faults: Faults,
    tick: int,
    airframe: Airframe,
    suite: SensorSuite,
    command_queue: CommandQueue,
) -> None:
    """Clear the effects of all faults, then apply the faults that are active at `tick`."""
    faults.next_change = NEVER
    faults.force = ZERO
    faults.moment = ZERO
    faults.loaded = faults.unloaded
    command_queue.extra_delay = 0
    command_queue.loss_probability = 0.0
    for i in range(4):
        airframe.rotors[i].speed_factor = 1.0
    for i in range(DEVICE_COUNT):
        device = suite.devices[i]
        device.silent = device.stuck = False
        for j in range(device.channel_count):
            device.channels[j].offset = ZERO
            device.channels[j].jump_probability = 0.0

    for i in range(faults.count):
        fault = faults.table[i]
        if tick >= fault.end:
            continue
        faults.next_change = min(
            faults.next_change, fault.start if tick < fault.start else fault.end
        )
        if tick < fault.start:
            continue
        device = suite.devices[fault.target]
        channel = device.channels[fault.channel]
        if fault.kind == FaultKind.MOTOR:
            # Thrust goes with the square of the speed.
            airframe.rotors[fault.target].speed_factor *= math.sqrt(fault.amount)
        elif fault.kind == FaultKind.SENSOR_SILENT:
            device.silent = True
        elif fault.kind == FaultKind.SENSOR_STUCK:
            device.stuck = True
        elif fault.kind == FaultKind.SENSOR_BIAS:
            channel.offset += fault.vector
        elif fault.kind == FaultKind.SENSOR_DRIFT:
            channel.offset += float(tick - fault.start) * fault.vector
            faults.next_change = tick + 1
        elif fault.kind == FaultKind.SENSOR_JUMP:
            channel.jump = fault.vector
            channel.jump_probability = fault.amount
        elif fault.kind == FaultKind.COMMAND_DELAY:
            command_queue.extra_delay = max(command_queue.extra_delay, int(fault.amount))
        elif fault.kind == FaultKind.COMMAND_DROP:
            command_queue.loss_probability = max(command_queue.loss_probability, fault.amount)
        elif fault.kind == FaultKind.PUSH:
            faults.force += fault.vector
            faults.moment += fault.moment
        else:  # FaultKind.PAYLOAD
            add_point_mass(faults.loaded, fault.amount, fault.vector)
