"""What a vehicle's model says that the sensors of a flight should have read."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rotorloop.analysis.fit.flight.replay import LoadRow, compute_loads, motor_speeds, table
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.geometry.vector import Floats
from rotorloop.plant.build import build_airframe
from rotorloop.plant.physics.airframe import Airframe
from rotorloop.scenario.battery import loaded_voltage
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.motor import MotorConfig, speed_at
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, VehicleConfig, decay

_SETTLING = 0.1  # s; a log that begins in the air begins with the rotors at this time's commands


class Readings(NamedTuple):
    """The model's values at the samples of a flight, and the measured ones. Vectors: body frame."""

    force: Floats  # (m, 3) N; the mass times the specific force at the measured point
    measured_force: Floats
    angular_acceleration: Floats  # (m, 3) rad/s^2
    measured_angular_acceleration: Floats
    rotors: Floats  # (m, 4) rad/s
    shaft_power: Floats  # (m,) W


class FlightModel(NamedTuple):
    """A vehicle, and what else decides the readings of its flights."""

    scenario: Scenario  # with the vehicle as its plant, in the flights' air
    offset: Floats = np.zeros(3)  # m, body; from the centre of mass to the point that was measured
    delays: Mapping[str, float] = {}  # s, by `delay_name`; if absent, that of the sensor's filter
    winds: Mapping[str, Floats] = {}  # m/s east and north, by a flight's label; if absent, none

    @property
    def vehicle(self) -> VehicleConfig:
        return self.scenario.plant.vehicle

    def lever_arm(self, record: FlightRecord) -> Floats:
        """Return `offset`, unless the flight is rotorloop's own log of the centre of mass."""
        return np.zeros(3) if record.wind_is_true else self.offset

    def delay(self, flight: SampledFlight, sensor: str) -> float:
        return self.delays.get(delay_name(flight, sensor), filter_delay(flight.record, sensor))

    def respond(self, flight: SampledFlight) -> Readings:
        vehicle, lever = self.vehicle, self.lever_arm(flight.record)
        gyro_delay = self.delay(flight, "gyro")
        rate = flight.at(flight.angular_velocity, gyro_delay)
        rate_change = flight.at(flight.angular_acceleration, gyro_delay)
        lever_velocity = np.cross(rate, lever)
        airspeed = flight.airspeed - lever_velocity * flight.has_velocity
        if (wind := self.winds.get(flight.record.label)) is not None:
            airspeed -= wind @ flight.east_north
        rotors, rotor_accelerations = _sampled_rotors(flight, _Motors.of(self, flight))
        rows = table(
            LoadRow,
            len(rate),
            airspeed=airspeed,
            angular_velocity=rate,
            up=flight.up,
            height=flight.height,
            density_ratio=flight.density_ratio,
            rotors=rotors,
            rotor_accelerations=rotor_accelerations,
        )
        compute_loads(build_airframe(self.scenario), rows)
        inertia = np.array(vehicle.inertia)
        lever_acceleration = np.cross(rate_change, lever) + np.cross(rate, lever_velocity)
        return Readings(
            rows["force"] + vehicle.mass * lever_acceleration,
            vehicle.mass * flight.at(flight.specific_force, self.delay(flight, "accelerometer")),
            (rows["moment"] - np.cross(rate, rate @ inertia)) @ np.linalg.inv(inertia),
            rate_change,
            rotors,
            rows["shaft_power"],
        )

    def commanded_speeds(self, flight: SampledFlight) -> Floats:
        """Return the rotor speeds that the commands give, at each row of the record: (n, 4)."""
        return _commanded_speeds(flight, _Motors.of(self, flight, always=True))

    def rotor_speeds(self, flight: SampledFlight) -> Floats:
        """Return the best knowledge of the rotor speeds, at each row of the record: (n, 4)."""
        return _rotor_speeds(flight, _Motors.of(self, flight))


def with_vehicle(scenario: Scenario, vehicle: VehicleConfig, air_density: float) -> Scenario:
    plant = scenario.plant.model_copy(update={"vehicle": vehicle})
    world = scenario.world.model_copy(update={"air_density": air_density})
    return scenario.model_copy(update={"plant": plant, "world": world})


def delay_name(flight: SampledFlight, sensor: str) -> str:
    """Name the delay from a flight's input to its "gyro" or "accelerometer". Like logs share it."""
    return f"delay.{sensor}.{flight.input}.{'fast' if flight.is_fast else 'slow'}"


def filter_delay(record: FlightRecord, sensor: str) -> float:
    """Return the delay of the second-order Butterworth filter that the log states, in s."""
    cutoff = getattr(record.stated, f"{sensor}_cutoff")
    return math.sqrt(2) / (2 * math.pi * cutoff) if cutoff else 0.0


def hover_speed(vehicle: VehicleConfig, air_density: float) -> float:
    """Return the speed at which four upright rotors carry the vehicle, in rad/s."""
    coefficient = vehicle.rotor.thrust_coefficient * air_density / SEA_LEVEL_DENSITY
    return math.sqrt(vehicle.mass * GRAVITY / (4 * coefficient))


def hover_voltage(vehicle: VehicleConfig, air_density: float) -> float:
    """Return the voltage in a hover at the battery's first charge; 1 on an ideal supply."""
    if not (battery := vehicle.battery):
        return 1.0
    speeds = [hover_speed(vehicle, air_density) / vehicle.motor.max_speed] * 4
    power = vehicle.electrical_power(speeds, air_density)
    at_rest = battery.open_circuit_voltage(battery.charge)
    return loaded_voltage(at_rest, battery.internal_resistance, power)


def supply(record: FlightRecord, vehicle: VehicleConfig, air_density: float) -> Floats:
    """Return the voltage over `motor.voltage` at each row; that of a hover if none is logged."""
    if vehicle.battery and record.voltage is not None:
        return record.voltage / vehicle.rated_voltage
    return np.full(len(record.t), hover_voltage(vehicle, air_density) / vehicle.rated_voltage)


class _Motors(NamedTuple):
    """All that the rotor speeds depend on, so that most steps of a fit can use the last ones."""

    motor: MotorConfig
    rated_voltage: float  # V; 0 if the flight's voltage is not used
    fixed_supply: float

    @staticmethod
    def of(model: FlightModel, flight: SampledFlight, always: bool = False) -> "_Motors | None":
        record, vehicle = flight.record, model.vehicle
        has_speeds = flight.input == "rotors" and not np.isnan(record.rotors[0]).any()  # type: ignore[index]
        if record.commands is None or (has_speeds and not always):
            return None
        if vehicle.battery and record.voltage is not None:
            return _Motors(vehicle.motor, vehicle.rated_voltage, 0.0)
        voltage = hover_voltage(vehicle, model.scenario.world.air_density)
        return _Motors(vehicle.motor, 0.0, voltage / vehicle.rated_voltage)


def _commanded_speeds(flight: SampledFlight, motors: _Motors | None) -> Floats:
    record = flight.record
    assert motors
    assert record.commands is not None
    motor, supply = motors.motor, np.full(len(record.t), motors.fixed_supply)
    if motors.rated_voltage and record.voltage is not None:
        supply = record.voltage / motors.rated_voltage
    airframe = Airframe(
        max_speed=motor.max_speed,
        dead_band=motor.dead_band,
        curvature=motor.curvature,
        decay_up=decay(motor.lag_up, flight.step / 2),
        decay_down=decay(motor.lag_down, flight.step / 2),
    )
    drives = supply[0] * record.commands[: math.ceil(_SETTLING / flight.step)].mean(axis=0)
    for rotor, drive in zip(airframe.rotors, drives.tolist(), strict=True):
        rotor.speed_factor = 1.0
        rotor.speed = motor.max_speed * speed_at(drive, motor.dead_band, motor.curvature)
    return motor_speeds(airframe, record.commands, supply)


def _rotor_speeds(flight: SampledFlight, motors: _Motors | None) -> Floats:
    measured = flight.record.rotors
    if measured is None or flight.input == "commands":
        return _commanded_speeds(flight, motors)
    faulty = np.isnan(measured[0])
    if not faulty.any():
        return measured
    # A rotor without a tachometer is as far from the others as its commands say.
    modelled = _commanded_speeds(flight, motors) if motors else np.ones_like(measured)
    ratio = measured[:, ~faulty].sum(axis=1) / np.maximum(modelled[:, ~faulty].sum(axis=1), 1e-9)
    return np.where(faulty, modelled * ratio[:, None], measured)


@functools.lru_cache(128)
def _sampled_rotors(flight: SampledFlight, motors: _Motors | None) -> tuple[Floats, Floats]:
    """Return the rotors' speeds and accelerations at the samples."""
    # Thrust is linear in the square of the speed, so that is what is smoothed.
    squares = flight.smooth(_rotor_speeds(flight, motors) ** 2)
    before, now, after = (np.sqrt(flight.at(squares, i * flight.step)) for i in (-1, 0, 1))
    return now, (after - before) / (2 * flight.step)
