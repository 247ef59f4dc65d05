"""The four axes at the actuators, for any frame, throttle curve and battery.

A rotor's load is its steady thrust over that at `motor.max_speed`. A value d on an axis changes the
loads so that the true vehicle feels only that moment, or only thrust, and the largest change is d.
On the X frame, d on `roll` adds d to the loads of the left rotors, and takes d from the others.
"""

import math

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.scenario.battery import loaded_voltage
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.motor import drive_for, speed_at
from rotorloop.scenario.vehicle import VehicleConfig

AXES = ("roll", "pitch", "yaw", "thrust")
_VOLTAGE_SWING = 0.05  # by this fraction a controller's idle command may move with the voltage


class Actuators:
    """Converts between motor commands, loads and axes, at the voltage of a hover."""

    def __init__(self, scenario: Scenario) -> None:
        truth = scenario.as_true()
        vehicle = _with_payloads(truth)
        self._curve = vehicle.motor.dead_band, vehicle.motor.curvature
        voltage = _hover_voltage(truth, vehicle)
        self._supply = voltage / vehicle.rated_voltage

        thrusts = np.roll(vehicle.frame.mixer, -1, axis=1).T  # N for 1 N m or 1 N; axis, rotor
        largest = np.abs(thrusts).max(axis=1)
        self.to_loads: Floats = thrusts / largest[:, None]
        self.to_axes: Floats = np.linalg.inv(self.to_loads)
        # The three moments, in N m, and the thrust, in N, for a value of 1 on each axis.
        self.full_scale: Floats = vehicle.rotor_thrust(truth.air_density) / largest

        believed = scenario.vehicle
        idle = drive_for(
            believed.motor.lowest_speed, believed.motor.dead_band, believed.motor.curvature
        )
        if believed.battery and vehicle.battery:
            idle *= (1 + _VOLTAGE_SWING) * believed.rated_voltage / voltage
        self.idle_load, self.full_load = self.load_of(idle), self.load_of(1.0)
        self.least_load = self.load_of(1e-9)  # the rotor of a negative dead band jumps to this

    def load_of(self, command: float) -> float:
        """Return the load for a command. The curve goes on beyond 0 and 1, to show saturation."""
        speed = speed_at(abs(command) * self._supply, *self._curve)
        return math.copysign(speed * speed, command)

    def command_for(self, load: float) -> float:
        """Return the inverse of `load_of`, or 0 for a load that the rotor cannot give."""
        if load <= self.least_load:
            return 0.0
        return drive_for(math.sqrt(load), *self._curve) / self._supply


def _with_payloads(truth: Scenario) -> VehicleConfig:
    """Return the true vehicle with the mass and the centre of mass that lasting payloads give."""
    vehicle = truth.plant.vehicle
    payloads = [f for f in truth.faults if f.kind == "payload" and f.duration is None]
    mass = vehicle.mass + sum(payload.mass for payload in payloads)
    center = np.array(vehicle.center_of_mass)
    for payload in payloads:
        center += payload.mass / mass * np.array(vehicle.lever_arm(payload.position))
    loaded = vehicle.model_copy(update={"mass": mass, "center_of_mass": tuple(center.tolist())})
    return vehicle if loaded.frame.problem else loaded


def _hover_voltage(truth: Scenario, vehicle: VehicleConfig) -> float:
    if not (battery := vehicle.battery):
        return vehicle.rated_voltage
    power = vehicle.electrical_power(truth.hover_speeds(vehicle), truth.air_density)
    at_rest = battery.open_circuit_voltage(battery.charge)
    return loaded_voltage(at_rest, battery.internal_resistance, power)
