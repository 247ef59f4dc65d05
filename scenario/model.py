"""The scenario: every setting that determines a flight."""

import functools
import json
import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from rotorloop.scenario.atmosphere import density_ratio
from rotorloop.scenario.battery import BatteryConfig
from rotorloop.scenario.fields import (
    ORIGIN,
    Duration,
    Flag,
    Fraction,
    Integer,
    NotNegative,
    Positive,
    Quaternion,
    Rate,
    Section,
    Vector,
    key,
    merge,
    to_unit_length,
)
from rotorloop.scenario.mission import MissionConfig
from rotorloop.scenario.sensors import DEVICES, DeviceConfig, SensorsConfig
from rotorloop.scenario.timeline import MAX_ENTRIES, FaultConfig, GustConfig, ScheduledCommand
from rotorloop.scenario.user_controller import ParameterTable, PreviewConfig
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, GainsConfig, LimitsConfig, VehicleConfig

MAX_DELAY_TICKS = 1000  # the longest delay of a sensor reading or a command
MIN_ALTITUDE, MAX_ALTITUDE = -500.0, 9000.0  # m above the sea; of `world.home`
_DEFAULT_STRAY = 10.0  # m


def _normalize(q: Quaternion) -> Quaternion:
    if math.hypot(*q) < 1e-6:
        raise ValueError("is no rotation; upright is [1, 0, 0, 0] (w, x, y, z)")
    return to_unit_length(q)


def _check_home(home: Vector) -> Vector:
    latitude, longitude, altitude = home
    if not (
        abs(latitude) <= 90 and abs(longitude) <= 180 and MIN_ALTITUDE <= altitude <= MAX_ALTITUDE
    ):
        raise ValueError("must be a latitude and a longitude in degrees, and an altitude in m")
    return home


class InitialConfig(Section):
    """The `[initial]` table: the vehicle's state at t = 0."""

    position: Vector = key(
        "m; starting position in the world frame; from z = 0 the vehicle takes off first, and "
        "lands at the end",
        ORIGIN,
    )
    velocity: Vector = key("m/s; starting velocity in the world frame", ORIGIN)
    attitude: Annotated[Quaternion, AfterValidator(_normalize)] = key(
        "w, x, y, z; starting attitude, as a quaternion from body to world; normalised when read",
        (1.0, 0.0, 0.0, 0.0),
    )
    angular_velocity: Vector = key("rad/s; starting angular velocity in the body frame", ORIGIN)


class WorldConfig(Section):
    """The `[world]` table: gravity, air and ground."""

    gravity: NotNegative = key("m/s^2; gravitational acceleration", 9.81)
    air_density: Positive = key(
        "kg/m^3; air density at z = 0, which scales rotor thrust and drag; it falls with height",
        SEA_LEVEL_DENSITY,
        ge=1e-3,
    )
    ground: Flag = key("whether there is a ground at z = 0", True)
    ground_effect: Flag = key("whether blade-element rotors gain thrust near the ground", True)
    crash_speed: Positive = key("m/s; touching the ground faster than this is a crash", 2.5)
    wind: Vector = key("m/s; steady wind velocity in the world frame", ORIGIN)
    turbulence: NotNegative = key(
        "m/s; RMS vertical speed of Dryden turbulence; 0.77 is light turbulence", 0.0
    )
    gusts: tuple[GustConfig, ...] = key(
        "list of timed wind gusts; see Faults", (), max_length=MAX_ENTRIES
    )
    magnetic_field: Vector = key(
        "T; the Earth's magnetic field: east, north, up", (0.0, 2.1e-5, -4.3e-5)
    )
    home: Annotated[Vector, AfterValidator(_check_home)] | None = key(
        "for an autopilot, the start's latitude and longitude in degrees, and its altitude above "
        "the sea in m; by default the home in the mission's file, or else near Zurich",
        None,
    )
    pivot: Vector | None = key(
        "m; if set, the vehicle hangs from a fixed ball joint at this point of the body frame", None
    )


class PlantConfig(Section):
    """The `[plant]` table: the simulated physics."""

    rate: Rate = key("Hz; rate at which the physics is integrated", 1000)
    rotors: Literal["blade-element", "quadratic", "ideal"] = key(
        "rotor model: blade-element (full aerodynamics), quadratic (thrust k w^2, no other air "
        "forces) or ideal (the demanded thrust and moment act with no lag, limit or drag)",
        "blade-element",
    )
    command_timeout: Duration = key("s; the motors stop after this long without a command", 0.25)
    vehicle: VehicleConfig = key(
        "where the true vehicle differs from `vehicle`, with the same keys"
    )
    # Only the differences are kept, so that a later change to `world` still reaches the plant.
    world: dict[str, Any] = key("where the true world differs from `world`, with the same keys", {})
    sensors: dict[str, Any] = key(
        "where the true sensors differ from `sensors`, with the same keys except `suite`", {}
    )


class GeofenceConfig(Section):
    """The `[controller.geofence]` table. A flight that would leave it lands inside."""

    radius: Positive | None = key(
        "m; largest horizontal distance from the start; the vehicle stops before it, and lands",
        None,
    )
    ceiling: Positive | None = key(
        "m; largest height z; the vehicle stops under it, and lands", None
    )


class InitialErrorConfig(Section):
    """The `[controller.initial_error]` table: how wrong the estimator's first guess is.

    Each error is drawn from the seed, on each axis, and scaled by `sensors.noise_scale`.
    """

    position: NotNegative = key(
        "m; on `gnss`, the standard deviation of the error in the estimator's first position", 0.1
    )
    velocity: NotNegative = key("m/s; the same for its first velocity, on a start in the air", 0.1)
    attitude: NotNegative = key(
        "rad; the same for its first attitude, on a start in the air", 0.05, le=math.pi / 2
    )


class ControllerConfig(Section):
    """The `[controller]` table."""

    rate: Rate = key("Hz; control rate (ticks per second); must divide `plant.rate`", 500)
    delay: Integer = key(
        "number of control ticks from a sensor reading until its command acts; with 0, `fly` runs "
        "in lockstep",
        1,
        ge=0,
        le=MAX_DELAY_TICKS,
    )
    compensation: Flag = key(
        "whether to add drag and motor feed-forward, disturbance observers and limits to the "
        "plain backstepping law",
        True,
    )
    gains: GainsConfig = key("gains of the control law; by default those in the vehicle's preset")
    limits: LimitsConfig = key("limits on the motion; by default those in the vehicle's preset")
    position_timeout: Duration = key(
        "s; the vehicle lands after this long without a usable position measurement", 2.0
    )
    low_battery: Fraction = key(
        "the vehicle lands when its battery's voltage shows less than this charge; never if 0",
        0.15,
    )
    geofence: GeofenceConfig = GeofenceConfig()
    initial_error: InitialErrorConfig = InitialErrorConfig()
    parameters: ParameterTable = key(
        "values for a user's controller or an autopilot, by name: each is a number or a list of "
        "numbers",
        {},
    )
    parameter_file: str | None = key(
        "path of a file of PX4's or ArduPilot's parameters, relative to the scenario file", None
    )
    law_rate: Rate | None = key(
        "Hz; how often a user's control law runs; must divide `controller.rate`, the default", None
    )
    law_delay: NotNegative | None = key(
        "s; time from a law's sample until the inner loop takes its answer, which is the time that "
        "it has to compute; by default its period if `law_rate` is under `rate`, and otherwise 0",
        None,
    )
    preview: PreviewConfig | None = key(
        "if given, a user's controller also gets the setpoint's future", None
    )
    cpu_clock: Positive | None = key(
        "Hz; if given, each tick on the emulated Cortex-M4 takes its estimated time at this clock "
        "rate, so that commands can be late",
        None,
        ge=1e6,
    )

    @property
    def user_keys(self) -> list[str]:
        """The dotted keys that are set, of those that only a user's controller has."""
        names = ("parameters", "law_rate", "law_delay", "preview")
        return [f"controller.{name}" for name in names if getattr(self, name)]

    @property
    def law_ticks(self) -> int:
        """The control ticks from one step of a user's law to the next."""
        return max(self.rate // (self.law_rate or self.rate), 1)

    @property
    def law_delay_ticks(self) -> int:
        """The control ticks from a law's sample until its answer is due."""
        if self.law_delay is not None:
            return round(self.law_delay * self.rate)
        return self.law_ticks if self.law_ticks > 1 else 0


class ExpectConfig(Section):
    """The `[expect]` table: upper bounds on the summary's figures of the same names."""

    position_rms: NotNegative | None = key(
        "m; upper bound on the RMS distance from the reference over the whole flight", None
    )
    position_max: NotNegative | None = key(
        "m; upper bound on the largest distance from the reference over the whole flight", None
    )
    position_final: NotNegative | None = key(
        "m; upper bound on the distance from the reference at the last tick", None
    )
    mission_rms: NotNegative | None = key(
        "m; upper bound on the RMS distance from the reference during the mission, without "
        "take-off and landing",
        None,
    )
    mission_max: NotNegative | None = key(
        "m; upper bound on the largest distance from the reference during the mission, without "
        "take-off and landing",
        None,
    )
    speed_max: NotNegative | None = key("m/s; upper bound on the vehicle's speed", None)
    tilt_max: NotNegative | None = key(
        "rad; upper bound on the vehicle's tilt from upright", None, le=math.pi
    )
    stray_max: NotNegative | None = key(
        "m; upper bound on how much farther from its reference the vehicle gets than it was put; "
        "by default 10, or a larger `position_max` or `mission_max`",
        None,
    )
    missed: Integer | None = key(
        "upper bound on the number of missed deadlines, in real time or on the emulated Cortex-M4",
        None,
        ge=0,
    )
    instructions_max: NotNegative | None = key(
        "upper bound on the instructions of one tick on the emulated Cortex-M4", None
    )

    @property
    def stray_bound(self) -> float:
        """The one bound that every flight has, in m."""
        if self.stray_max is not None:
            return self.stray_max
        return max(_DEFAULT_STRAY, self.position_max or 0.0, self.mission_max or 0.0)


class Scenario(Section):
    """A validated scenario, with every key filled in."""

    description: str = key(
        "one line of text, shown in the list of scenarios and kept in the log", ""
    )
    duration: Duration | None = key(
        "s; length of the flight; by default, until the mission ends", None
    )
    seed: Integer = key(
        "random seed of every noise source; the same seed gives the same flight", 1, ge=0, lt=2**63
    )
    vehicle: VehicleConfig = key("the vehicle as the controller believes it to be")
    initial: InitialConfig = InitialConfig()
    world: WorldConfig = WorldConfig()
    plant: PlantConfig
    sensors: SensorsConfig = SensorsConfig()
    controller: ControllerConfig
    mission: MissionConfig = MissionConfig()
    faults: tuple[FaultConfig, ...] = key(
        "list of timed faults; see Faults", (), max_length=MAX_ENTRIES
    )
    commands: tuple[ScheduledCommand, ...] = key(
        "list of timed operator commands; see Commands", (), max_length=MAX_ENTRIES
    )
    expect: ExpectConfig = ExpectConfig()

    def as_true(self) -> "Scenario":
        """Return the scenario that the plant flies, with `plant.world` and `plant.sensors` in.

        Without this, `world` and `sensors` are what the controller and guidance believe.
        """
        plant = self.plant
        if not (plant.world or plant.sensors):
            return self
        return self.model_copy(
            update={
                "world": _with_changes(self.world, json.dumps(plant.world)),
                "sensors": _with_changes(self.sensors, json.dumps(plant.sensors)),
                "plant": plant.model_copy(update={"world": {}, "sensors": {}}),
            }
        )

    @property
    def has_ground(self) -> bool:
        return self.world.ground and self.world.pivot is None

    @property
    def starts_on_ground(self) -> bool:
        return self.has_ground and self.initial.position[2] < 1e-3

    @property
    def air_density(self) -> float:
        """The air's density at the start, in kg/m^3. The controller takes it for constant."""
        return self.world.air_density * density_ratio(self.initial.position[2])

    def battery_of(self, vehicle: VehicleConfig) -> BatteryConfig | None:
        """Return the battery of the believed or the true vehicle. Ideal rotors need none."""
        return None if self.plant.rotors == "ideal" else vehicle.battery

    def ticks(self, seconds: float) -> int:
        """Convert `seconds` to the nearest whole number of control ticks."""
        return round(seconds * self.controller.rate)

    def hover_speeds(self, vehicle: VehicleConfig) -> list[float]:
        """Return the rotor speeds that carry `vehicle` at the start, over its `motor.max_speed`.

        If it is too heavy, they are those of its largest thrust.
        """
        frame, density = vehicle.frame, self.air_density
        # Tilted rotors also push sideways. Leaning against that makes the whole force vertical.
        shares = frame.mixer[:, 0]
        weight = vehicle.mass * self.world.gravity / math.hypot(*(shares @ frame.axes).tolist())
        load = min(weight, vehicle.max_thrust(density)) / vehicle.rotor_thrust(density)
        return [math.sqrt(load * share) for share in shares.tolist()]

    def hover_commands(self, vehicle: VehicleConfig) -> list[float]:
        """Return the motor commands for `hover_speeds`, at the battery's first charge."""
        commands = vehicle.commands_for(self.hover_speeds(vehicle), self.air_density)
        return [min(max(command, 0.0), 1.0) for command in commands]

    @property
    def devices(self) -> tuple[str, ...]:
        """The sensors that the true vehicle has."""
        suite = DEVICES[self.sensors.suite]
        return (*suite, "battery") if self.battery_of(self.plant.vehicle) else suite

    def rate_of(self, device: DeviceConfig) -> int:
        """Return the rate, in Hz, at which a sensor delivers readings in this scenario."""
        return device.effective_rate(self.controller.rate)


@functools.lru_cache(4)
def _with_changes(section: Section, changes: str) -> Section:
    """Return `section` with `changes`, a table in JSON so that it can key the cache."""
    return section.model_validate(merge(section.model_dump(), json.loads(changes)))
