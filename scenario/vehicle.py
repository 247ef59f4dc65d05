"""A vehicle: its mass, rotors and motors, and the gains and limits that suit it."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from rotorloop.geometry.vector import Vec3, vec3
from rotorloop.scenario.battery import BatteryConfig, loaded_voltage
from rotorloop.scenario.fields import (
    ORIGIN,
    Integer,
    NotNegative,
    Number,
    PerAxis,
    Positive,
    Section,
    Vector,
    key,
    to_unit_length,
)
from rotorloop.scenario.frame import AXES, SPINS, Frame, build_frame, x_frame
from rotorloop.scenario.motor import MotorConfig, drive_for

SEA_LEVEL_DENSITY = 1.225  # kg/m^3; the rotor coefficients are given for this density
MIN_THRUST_TO_WEIGHT = 1.01  # to hover, with 1% left for steering
_MIN_AXIS_HEIGHT = 0.25  # of a unit axis; a tilt of 75 degrees


def decay(lag: float, time: float) -> float:
    """Return the fraction of a step that remains after `time`, for a time constant of `lag`."""
    return math.exp(-time / lag) if lag else 0.0


def ideal_torque(thrust_coefficient: float, radius: float) -> float:
    """Return the torque coefficient of an ideal rotor, which needs only its induced power."""
    return math.sqrt(thrust_coefficient**3 / (2 * SEA_LEVEL_DENSITY * math.pi)) / radius


def _as_matrix(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 3:
        if all(isinstance(row, list | tuple) and len(row) == 3 for row in value):
            return value
        if all(isinstance(entry, int | float) for entry in value):
            return [[value[i] if i == j else 0.0 for j in range(3)] for i in range(3)]
    raise ValueError("must be three principal moments or a 3x3 matrix")


@functools.lru_cache(8)  # a sweep checks it for every flight
def _check_inertia(inertia: tuple[Vector, Vector, Vector]) -> tuple[Vector, Vector, Vector]:
    """Return `inertia` if a rigid body can have it, or else raise `ValueError`."""
    matrix = np.array(inertia)
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise ValueError("must be symmetric")
    smallest, middle, largest = np.linalg.eigvalsh(matrix)
    if smallest <= 1e-12:
        raise ValueError(f"is impossible: a principal moment is {smallest:.3g}; each must exceed 0")
    # The triangle inequality, with 2% of tolerance: a flat vehicle is at the limit, and rounding
    # can put its published figures beyond it.
    if largest > 1.02 * (smallest + middle):
        raise ValueError(
            f"is impossible: no body has one principal moment ({largest:.3g}) "
            f"above the sum of the other two ({smallest + middle:.3g})"
        )
    return inertia


Inertia = Annotated[
    tuple[Vector, Vector, Vector], BeforeValidator(_as_matrix), AfterValidator(_check_inertia)
]


def _one_for_each_rotor(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 4:
        raise ValueError("must be a list of four entries, one for each rotor")
    return value


def _check_axis(axis: Vector) -> Vector:
    if not axis[2] > _MIN_AXIS_HEIGHT * math.hypot(*axis):
        raise ValueError("must point up, within 75 degrees of body z; upright is [0, 0, 1]")
    return to_unit_length(axis)


def _check_spin(spin: int) -> int:
    if abs(spin) != 1:
        raise ValueError("must be 1 (counter-clockwise) or -1")
    return spin


def _false_as_none(value: Any) -> Any:
    return None if value is False else value


_FOUR = BeforeValidator(_one_for_each_rotor)
Hubs = Annotated[tuple[Vector, ...], _FOUR]
Axes = Annotated[tuple[Annotated[Vector, AfterValidator(_check_axis)], ...], _FOUR]
Spins = Annotated[tuple[Annotated[Integer, AfterValidator(_check_spin)], ...], _FOUR]


class RotorConfig(Section):
    """The `[vehicle.rotor]` table.

    The two coefficients set thrust and torque in hover. The blade geometry sets how moving air
    changes them.
    """

    thrust_coefficient: Positive = key(
        "N s^2; one rotor's thrust over its speed (rad/s) squared, in still sea-level air"
    )
    torque_coefficient: Positive = key(
        "N m s^2; one rotor's shaft torque over its speed (rad/s) squared, in still sea-level air"
    )
    radius: Positive = key("m; rotor radius, from the shaft to a blade tip", ge=1e-3)
    blades: Integer = key("number of blades on each rotor", ge=1, le=12)
    chord: Positive = key("m; mean chord (width) of a blade", ge=1e-5)
    twist: Number = key(
        "rad; decrease in blade pitch from root to tip", gt=-math.pi / 2, lt=math.pi / 2
    )
    lift_slope: Positive = key(
        "1/rad; slope of a blade's lift coefficient against its angle of attack", ge=0.1
    )
    drag: NotNegative = key(
        "N s^2/m; rotor drag coefficient: one rotor's in-plane force over the product of its "
        "speed and the in-plane airspeed"
    )
    inertia: NotNegative = key(
        "kg m^2; moment of inertia of one rotor with its motor, about the shaft"
    )
    interference: Number = key(
        "interaction between the rotors in forward flight; above 0 they gain lift with airspeed "
        "sooner than isolated rotors do, below 0 later",
        0.0,
        gt=-1,
    )
    drag_rise: NotNegative = key(
        "curvature of the blades' drag polar: their drag coefficient is multiplied by 1 + "
        "drag_rise (lift - best_lift)^2, where lift is thrust over still-air thrust",
        0.0,
    )
    best_lift: NotNegative = key(
        "thrust at which the blades have the least drag, as a fraction of the still-air thrust",
        0.5,
        le=2,
    )

    @property
    def hover_inflow(self) -> float:
        """The induced velocity over the tip speed in still air, by momentum theory."""
        disc = 2 * SEA_LEVEL_DENSITY * math.pi * self.radius**4
        return math.sqrt(self.thrust_coefficient / disc)

    @property
    def blade_scale(self) -> float:
        """The factor S of docs/models.md at sea level, divided by the rotor speed squared."""
        return self.blades * SEA_LEVEL_DENSITY * self.lift_slope * self.chord * self.radius**3

    def scale_and_disc(self, density: float) -> tuple[float, float]:
        """Return S over the tip speed squared, and 2 rho pi R^2 (docs/models.md), in kg/m."""
        scale = self.blades * density * self.lift_slope * self.chord * self.radius
        return scale, 2 * density * math.pi * self.radius**2

    @property
    def pitch(self) -> float:
        """The blade pitch at the root, in rad, that gives `thrust_coefficient`."""
        lift = self.thrust_coefficient / self.blade_scale
        return 6 * (lift + self.twist / 8 + self.hover_inflow / 4)

    @property
    def profile_drag(self) -> float:
        """The blades' drag coefficient in still air that gives `torque_coefficient`."""
        induced = self.thrust_coefficient * self.hover_inflow
        profile = self.torque_coefficient / self.radius - induced
        return 8 * self.lift_slope * profile / self.blade_scale

    @model_validator(mode="after")
    def _check_torque_coefficient(self) -> Self:
        if self.profile_drag < 0:
            minimum = ideal_torque(self.thrust_coefficient, self.radius)
            raise ValueError(
                f"torque_coefficient = {self.torque_coefficient:g} is below the {minimum:.3g} that "
                f"an ideal rotor of radius {self.radius:g} m needs for thrust_coefficient = "
                f"{self.thrust_coefficient:g}; raise it, or the radius"
            )
        return self


class VehicleConfig(Section):
    """The `[vehicle]` table, and `[plant.vehicle]`, which has the same keys."""

    preset: str = key(
        "name of a bundled vehicle, or path of a vehicle file; the other keys override its values",
        "heavy",
    )
    mass: Positive = key("kg; total mass of the vehicle", ge=1e-4)
    inertia: Inertia = key(
        "kg m^2; inertia about the centre of mass, in body axes: three principal moments, or a "
        "3x3 matrix"
    )
    arm: Positive | None = key(
        "m; distance from the body frame's origin to each rotor, in an X layout", None, ge=1e-3
    )
    rotor_positions: Hubs | None = key(
        "m; the four hubs in the body frame, in the order of the motor commands, in place of `arm`",
        None,
    )
    rotor_axes: Axes = key("direction of each rotor's thrust, in the body frame", AXES)
    rotor_spins: Spins = key(
        "for each rotor, 1 if it turns counter-clockwise seen from above, or else -1", SPINS
    )
    center_of_mass: Vector = key(
        "m; in the body frame; the position that is flown and logged is this point's", ORIGIN
    )
    drag_area: PerAxis = key(
        "m^2; the body's drag coefficient times its area, along each body axis"
    )
    descent_area: NotNegative = key(
        "m^2; extra drag area along body z while the air comes from below, as in a descent", 0.0
    )
    rotor: RotorConfig
    motor: MotorConfig
    battery: Annotated[BatteryConfig | None, BeforeValidator(_false_as_none)] = key(
        "without this table, or with `battery = false`, the supply is ideal", None
    )

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.arm is None and self.rotor_positions is None:
            raise ValueError("arm is missing; give it, or rotor_positions")
        if self.arm is not None and self.rotor_positions is not None:
            raise ValueError(
                f"arm = {self.arm:g} would have no effect, because this vehicle has "
                "rotor_positions; change those, and leave arm out"
            )
        return self

    @property
    def hubs(self) -> tuple[Vector, ...]:
        """`rotor_positions`, or those of the X frame with this `arm`."""
        return self.rotor_positions or x_frame(self.arm or 0.0)

    @property
    def frame(self) -> Frame:
        return build_frame(
            self.hubs,
            self.rotor_axes,
            self.rotor_spins,
            self.center_of_mass,
            self.rotor.torque_coefficient / self.rotor.thrust_coefficient,
        )

    def lever_arm(self, position: Vector | None) -> Vec3:
        """Return the vector from the centre of mass to a point of the body; zero for None."""
        return vec3(position or self.center_of_mass) - vec3(self.center_of_mass)

    @property
    def rated_voltage(self) -> float:
        """`motor.voltage` or its default, in V. An ideal supply has 1 and always gives that."""
        if not self.battery:
            return 1.0
        return self.motor.voltage or self.battery.open_circuit_voltage(1.0)

    def rotor_thrust(self, air_density: float = SEA_LEVEL_DENSITY) -> float:
        """Return one rotor's thrust at `motor.max_speed` in still air, in N."""
        coefficient = self.rotor.thrust_coefficient * air_density / SEA_LEVEL_DENSITY
        return coefficient * self.motor.max_speed**2

    def electrical_power(self, speeds: Iterable[float], air_density: float) -> float:
        """Return the power in still air, in W, at `speeds` as fractions of `motor.max_speed`."""
        coefficient = self.rotor.torque_coefficient * air_density / SEA_LEVEL_DENSITY
        cubes = sum((speed * self.motor.max_speed) ** 3 for speed in speeds)
        return coefficient * cubes / self.motor.efficiency

    def commands_for(self, speeds: Sequence[float], air_density: float) -> list[float]:
        """Return the motor commands that hold `speeds` at the start. They may exceed 1."""
        supply, motor = 1.0, self.motor
        if battery := self.battery:
            at_rest = battery.open_circuit_voltage(battery.charge)
            power = self.electrical_power(speeds, air_density)
            supply = loaded_voltage(at_rest, battery.internal_resistance, power)
            if 2 * supply <= at_rest:
                return [math.inf] * len(speeds)
        scale = self.rated_voltage / supply
        return [scale * drive_for(speed, motor.dead_band, motor.curvature) for speed in speeds]

    def max_thrust(self, air_density: float = SEA_LEVEL_DENSITY) -> float:
        """Return the largest thrust without a moment, in N: in still air, at the start's charge."""
        top_speed = _top_speed(self, air_density) if self.battery else 1.0
        return self.rotor_thrust(air_density) * top_speed**2 / self.frame.hover_share


@functools.lru_cache(8)
def _top_speed(vehicle: VehicleConfig, air_density: float) -> float:
    """Return the fastest rotor's speed over `max_speed`, at full thrust on a sagging battery."""
    frame = vehicle.frame
    ratios = np.sqrt(np.abs(frame.mixer[:, 0]) / frame.hover_share).tolist()
    low, high = 0.0, 64.0
    for _ in range(50):  # bisection
        speed = (low + high) / 2
        commands = vehicle.commands_for([speed * ratio for ratio in ratios], air_density)
        low, high = (speed, high) if max(commands) < 1 else (low, speed)
    return max(low, 1e-6)


class GainsConfig(Section):
    """The `[controller.gains]` table."""

    position: PerAxis = key("1/s; gain from position error to velocity")
    velocity: PerAxis = key("1/s; gain from velocity error to acceleration")
    attitude: PerAxis = key(
        "1/s; gain from attitude error (the sine of half the error angle) to angular velocity"
    )
    rate: PerAxis = key("1/s; gain from angular velocity error to angular acceleration")
    force_observer: NotNegative = key(
        "1/s; bandwidth of the observer that estimates disturbance forces; 0 turns it off"
    )
    moment_observer: NotNegative = key(
        "1/s; bandwidth of the observer that estimates disturbance moments; 0 turns it off"
    )


class LimitsConfig(Section):
    """The `[controller.limits]` table.

    The limits shape planned paths and, with `compensation`, bound how hard an error is corrected.
    """

    tilt: Positive = key(
        "rad; largest tilt from upright, in planned paths and when correcting an error",
        lt=math.pi / 2,
    )
    speed: Positive = key(
        "m/s; highest speed, in planned paths and when correcting an error", ge=0.01
    )
    climb_speed: Positive = key(
        "m/s; fastest climb in planned paths; less if the rotors cannot keep it up", 3.0, ge=0.01
    )
    descent_speed: Positive = key("m/s; fastest descent in planned paths", 3.0, ge=0.1)
    landing_speed: Positive = key(
        "m/s; speed of descent in the last part of a landing, from 0.1 to 2", 0.3, ge=0.1, le=2
    )
    acceleration: Positive = key(
        "m/s^2; largest acceleration, in planned paths and when correcting an error", ge=0.01
    )
    yaw_rate: Positive = key(
        "rad/s; fastest turn of the heading, in planned paths and when correcting an error", ge=0.01
    )
