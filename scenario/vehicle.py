"""A vehicle: its mass, rotors and motors, and the gains and limits that suit it."""

import functools
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from rotorloop.geometry.vector import Vec3
from rotorloop.scenario.fields import (
    Integer,
    NotNegative,
    Number,
    PerAxis,
    Positive,
    Section,
    Vector,
    key,
)

SEA_LEVEL_DENSITY = 1.225  # kg/m^3; the rotor coefficients hold for it

# The X frame. Rotors in order: front right, rear left, front left, rear right.
_HUB_SIGNS = ((1.0, -1.0), (-1.0, 1.0), (1.0, 1.0), (-1.0, -1.0))  # of body x and y
SPINS = (1.0, 1.0, -1.0, -1.0)  # 1 is counter-clockwise from above


def hub_positions(arm: float) -> list[Vec3]:
    """Where the four rotors are, in metres in the body frame."""
    offset = arm / math.sqrt(2)
    return [offset * Vec3(x, y, 0.0) for x, y in _HUB_SIGNS]


def decay(lag: float, time: float) -> float:
    """The share of a step that a first-order lag still has to go after `time`."""
    return math.exp(-time / lag) if lag else 0.0


def ideal_torque(thrust_coefficient: float, radius: float) -> float:
    """The torque coefficient of a rotor that loses nothing but its induced power."""
    return math.sqrt(thrust_coefficient**3 / (2 * SEA_LEVEL_DENSITY * math.pi)) / radius


def _as_matrix(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 3:
        if all(isinstance(row, list | tuple) and len(row) == 3 for row in value):
            return value
        if all(isinstance(entry, int | float) for entry in value):
            return [[value[i] if i == j else 0.0 for j in range(3)] for i in range(3)]
    raise ValueError("must be three principal moments or a 3x3 matrix")


@functools.lru_cache(8)  # a sweep checks it for every flight
def _physical(inertia: tuple[Vector, Vector, Vector]) -> tuple[Vector, Vector, Vector]:
    matrix = np.array(inertia)
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise ValueError("must be symmetric")
    smallest, middle, largest = np.linalg.eigvalsh(matrix)
    if smallest <= 1e-12:
        raise ValueError(f"is impossible: a principal moment is {smallest:.3g}; each must exceed 0")
    # A flat vehicle sits at the limit, and published figures overshoot it by their rounding.
    if largest > 1.02 * (smallest + middle):
        raise ValueError(
            f"is impossible: no body has one principal moment ({largest:.3g}) "
            f"above the sum of the other two ({smallest + middle:.3g})"
        )
    return inertia


Inertia = Annotated[
    tuple[Vector, Vector, Vector], BeforeValidator(_as_matrix), AfterValidator(_physical)
]


class RotorConfig(Section):
    """The coefficients set the hover; the blades set how moving air changes it."""

    thrust_coefficient: Positive = key("N s^2; thrust over speed squared in still sea-level air")
    torque_coefficient: Positive = key("N m s^2; the same for shaft torque")
    radius: Positive = key("m", ge=1e-3)
    blades: Integer = key("how many", ge=1, le=12)
    chord: Positive = key("m; mean", ge=1e-5)
    twist: Number = key("rad; the fall in pitch from root to tip", ge=-1, le=1)
    lift_slope: Positive = key("1/rad", ge=0.1)
    drag: NotNegative = key("N s^2/m; in-plane force per rotor speed and airspeed")
    inertia: NotNegative = key("kg m^2; of one rotor with its motor, about the shaft")
    interference: Number = key(
        "the share of extra air that the rotors sweep together edgewise", 0.0, ge=-0.9, le=10
    )
    drag_rise: NotNegative = key(
        "the blades' drag grows by this share times (lift - best_lift)^2", 0.0, le=100
    )
    best_lift: NotNegative = key(
        "the lift at which they drag least, as a share of that in still air", 0.5, le=1
    )

    @property
    def hover_inflow(self) -> float:
        """The induced velocity over the tip speed in still air, by momentum theory."""
        disc = 2 * SEA_LEVEL_DENSITY * math.pi * self.radius**4
        return math.sqrt(self.thrust_coefficient / disc)

    @property
    def blade_scale(self) -> float:
        """S of the blade-element equations at sea level, over the rotor speed squared."""
        return self.blades * SEA_LEVEL_DENSITY * self.lift_slope * self.chord * self.radius**3

    def scale_and_disc(self, density: float) -> tuple[float, float]:
        """S over the tip speed squared, and 2 rho pi R^2; both in kg/m."""
        scale = self.blades * density * self.lift_slope * self.chord * self.radius
        return scale, 2 * density * math.pi * self.radius**2

    @property
    def pitch(self) -> float:
        """The pitch at the root, in rad, that gives `thrust_coefficient`."""
        lift = self.thrust_coefficient / self.blade_scale
        return 6 * (lift + self.twist / 8 + self.hover_inflow / 4)

    @property
    def profile_drag(self) -> float:
        """The blades' drag coefficient in still air that gives `torque_coefficient`."""
        induced = self.thrust_coefficient * self.hover_inflow
        profile = self.torque_coefficient / self.radius - induced
        return 8 * self.lift_slope * profile / self.blade_scale

    @model_validator(mode="after")
    def _needs_its_induced_power(self) -> Self:
        if self.profile_drag < 0:
            least = ideal_torque(self.thrust_coefficient, self.radius)
            raise ValueError(
                f"torque_coefficient = {self.torque_coefficient:g} is below the {least:.3g} that "
                f"an ideal rotor of radius {self.radius:g} m needs for thrust_coefficient = "
                f"{self.thrust_coefficient:g}; raise it, or the radius"
            )
        return self


class MotorConfig(Section):
    max_speed: Positive = key("rad/s; the speed at a command of 1")
    idle: NotNegative = key("the lowest command while armed", le=0.5)
    lag_up: NotNegative = key("s; time constant when speeding up")
    lag_down: NotNegative = key("s; time constant when slowing down")


class VehicleConfig(Section):
    preset: str = key("a bundled vehicle or a vehicle file; the other keys override it", "heavy")
    mass: Positive = key("kg", ge=1e-4)
    inertia: Inertia = key("kg m^2; three principal moments, or a 3x3 matrix")
    arm: Positive = key("m; from the centre to each rotor, in an X", ge=1e-3)
    drag_area: PerAxis = key("m^2; the body's drag coefficient times area, along each body axis")
    descent_area: NotNegative = key("m^2; added along z while the air comes from below", 0.0)
    rotor: RotorConfig
    motor: MotorConfig

    @property
    def moment_arm(self) -> float:
        """In m; each rotor's lever arm for roll, and for pitch."""
        return hub_positions(self.arm)[0].x

    def max_thrust(self, air_density: float = SEA_LEVEL_DENSITY) -> float:
        """Of all four rotors in still air, in N."""
        coefficient = self.rotor.thrust_coefficient * air_density / SEA_LEVEL_DENSITY
        return 4 * coefficient * self.motor.max_speed**2


class GainsConfig(Section):
    position: PerAxis = key("1/s; position error to velocity")
    velocity: PerAxis = key("1/s; velocity error to acceleration")
    attitude: PerAxis = key("1/s; attitude error (the sine of half its angle) to body rate")
    rate: PerAxis = key("1/s; rate error to angular acceleration")
    force_observer: NotNegative = key("1/s; how fast an unknown force is learnt; 0 for never")
    moment_observer: NotNegative = key("1/s; the same for an unknown moment")


class LimitsConfig(Section):
    """They shape planned paths and, with `compensation`, how hard an error is corrected."""

    tilt: Positive = key("rad; from upright", le=1.5)
    speed: Positive = key("m/s", ge=0.01)
    acceleration: Positive = key("m/s^2", ge=0.01)
    yaw_rate: Positive = key("rad/s", ge=0.01)
