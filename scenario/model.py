"""The scenario: everything that decides a flight."""

import math
from typing import Annotated, Literal

from pydantic import AfterValidator

from rotorloop.scenario.fields import (
    ORIGIN,
    Duration,
    Flag,
    Integer,
    NotNegative,
    Positive,
    Quaternion,
    Rate,
    Section,
    Vector,
    key,
)
from rotorloop.scenario.mission import MissionConfig
from rotorloop.scenario.sensors import DeviceConfig, SensorsConfig
from rotorloop.scenario.timeline import MAX_ENTRIES, FaultConfig, GustConfig, ScheduledCommand
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, GainsConfig, LimitsConfig, VehicleConfig

MAX_DELAY_TICKS = 1000  # the longest that a reading or a command can be under way


def _unit(q: Quaternion) -> Quaternion:
    length = math.hypot(*q)
    if length < 1e-6:
        raise ValueError("is no rotation; upright is [1, 0, 0, 0] (w, x, y, z)")
    if abs(length - 1) < 1e-15:  # so that a resolved scenario resolves to itself, bit for bit
        return q
    return q[0] / length, q[1] / length, q[2] / length, q[3] / length


class InitialConfig(Section):
    position: Vector = key("m; at z = 0 the vehicle takes off first and lands at the end", ORIGIN)
    velocity: Vector = key("m/s", ORIGIN)
    attitude: Annotated[Quaternion, AfterValidator(_unit)] = key(
        "w, x, y, z; body to world; it is normalised", (1.0, 0.0, 0.0, 0.0)
    )
    angular_velocity: Vector = key("rad/s; in the body frame", ORIGIN)


class WorldConfig(Section):
    gravity: NotNegative = key("m/s^2", 9.81)
    air_density: Positive = key("kg/m^3", SEA_LEVEL_DENSITY, ge=1e-3)
    ground: Flag = key("whether there is a ground at z = 0", True)
    ground_effect: Flag = key("whether blade-element rotors gain thrust near it", True)
    crash_speed: Positive = key("m/s; meeting the ground any faster is a crash", 2.5)
    wind: Vector = key("m/s; the air's steady velocity", ORIGIN)
    turbulence: NotNegative = key("m/s; vertical RMS of Dryden turbulence; 0.77 is light", 0.0)
    gusts: tuple[GustConfig, ...] = key("see Faults", (), max_length=MAX_ENTRIES)
    magnetic_field: Vector = key("T; east, north, up", (0.0, 2.1e-5, -4.3e-5))
    pivot: Vector | None = key("m; hangs the vehicle on a ball joint at this body point", None)


class PlantConfig(Section):
    rate: Rate = key("Hz", 1000)
    rotors: Literal["blade-element", "quadratic", "ideal"] = key(
        "blade-element, quadratic (k w^2, no air forces) or ideal (no lag or limit either)",
        "blade-element",
    )
    command_timeout: Duration = key("s; the motors stop after this long without a command", 0.25)
    vehicle: VehicleConfig = key("where the truth differs from `vehicle`; the same keys")


class GeofenceConfig(Section):
    radius: Positive | None = key("m; the horizontal distance from the start", None)
    ceiling: Positive | None = key("m; the height", None)


class ControllerConfig(Section):
    rate: Rate = key("Hz; must divide `plant.rate`", 500)
    delay: Integer = key(
        "control ticks from a reading to its command; with 0, `fly` runs in lockstep",
        1,
        ge=0,
        le=MAX_DELAY_TICKS,
    )
    compensation: Flag = key("false flies the plain backstepping law, with nothing added", True)
    gains: GainsConfig = key("by default the vehicle's")
    limits: LimitsConfig = key("by default the vehicle's")
    position_timeout: Duration = key("s; it lands after this long without a usable position", 2.0)
    geofence: GeofenceConfig = GeofenceConfig()


class ExpectConfig(Section):
    """Upper bounds on the summary's figures."""

    position_rms: NotNegative | None = key("m; distance from the reference, whole flight", None)
    position_max: NotNegative | None = key("m; its largest value", None)
    position_final: NotNegative | None = key("m; its last value", None)
    mission_rms: NotNegative | None = key("m; the same during the mission alone", None)
    mission_max: NotNegative | None = key("m; its largest value", None)
    speed_max: NotNegative | None = key("m/s", None)
    tilt_max: NotNegative | None = key("rad; from upright", None)


class Scenario(Section):
    description: str = key("a line for the list of scenarios and the log", "")
    duration: Duration | None = key("s; by default, until the mission ends", None)
    seed: Integer = key("of every noise source", 1, ge=0, lt=2**63)
    vehicle: VehicleConfig = key("what the controller believes")
    initial: InitialConfig = InitialConfig()
    world: WorldConfig = WorldConfig()
    plant: PlantConfig
    sensors: SensorsConfig = SensorsConfig()
    controller: ControllerConfig
    mission: MissionConfig = MissionConfig()
    faults: tuple[FaultConfig, ...] = key("see Faults", (), max_length=MAX_ENTRIES)
    commands: tuple[ScheduledCommand, ...] = key("see Commands", (), max_length=MAX_ENTRIES)
    expect: ExpectConfig = ExpectConfig()

    @property
    def has_ground(self) -> bool:
        return self.world.ground and self.world.pivot is None

    @property
    def starts_on_ground(self) -> bool:
        return self.has_ground and self.initial.position[2] < 1e-3

    def ticks(self, seconds: float) -> int:
        """The nearest whole number of control ticks."""
        return round(seconds * self.controller.rate)

    def first_command(self, vehicle: VehicleConfig) -> float:
        """Where the motors start: stopped on the ground, and at hover in the air."""
        if self.starts_on_ground or self.mission.kind == "none":
            return 0.0
        return self.hover_command(vehicle)

    def hover_command(self, vehicle: VehicleConfig) -> float:
        """The motor command, from 0 to 1, at which `vehicle` carries its weight."""
        weight = vehicle.mass * self.world.gravity
        return min(math.sqrt(weight / vehicle.max_thrust(self.world.air_density)), 1.0)

    def rate_of(self, device: DeviceConfig) -> int:
        return device.rate_under(self.controller.rate)
