"""The flight envelope: the limits of speed and acceleration for a planned path.

The accelerations that a path may use form an ellipsoid. Together with gravity and drag, each of
them keeps the thrust and the tilt in bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import Curve, lengths
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.performance import (
    climb_limit,
    descent_limit,
    hover_drag,
    max_thrust_per_mass,
)

# A path may use this fraction of the acceleration limit, of the spare thrust, of gravity, and of
# the sideways force at the tilt limit. The rest is for the controller. Above sqrt(1/2), the tilt
# limit would not hold.
_USABLE_FRACTION = 0.7
_DRAG_FRACTION = 0.7  # of the sideways force; the rest is for turning and changing speed
_CLIMB_FRACTION = 0.6  # of the spare thrust, which a steady climb may take
_BISECTIONS = 12
TURNING_FRACTION = 0.68  # of the acceleration, each for turning and for changing speed
BANDWIDTH = 3.0  # 1/s; the ratio of jerk to acceleration, and of snap to jerk


class Speeds(NamedTuple):
    """Upper bounds on a velocity, in m/s."""

    total: float = math.inf
    horizontal: float = math.inf
    climb: float = math.inf
    descent: float = math.inf


class Envelope(NamedTuple):
    """The limits for a planned path, or for one leg of it."""

    speeds: Speeds
    horizontal_acceleration: float  # m/s^2
    vertical_acceleration: float  # m/s^2
    speed_limited_by: str = ""  # for messages

    @property
    def accelerations(self) -> Floats:
        """The semi-axes of the ellipsoid, along x, y and z."""
        return np.array([*[self.horizontal_acceleration] * 2, self.vertical_acceleration])

    @property
    def jerk(self) -> float:
        return min(self.horizontal_acceleration, self.vertical_acceleration) * BANDWIDTH

    @property
    def snap(self) -> float:
        return self.jerk * BANDWIDTH

    def required_time_scale(self, curve: Curve) -> float:
        """Return the factor on `curve`'s duration that brings it to these limits."""
        return max(
            float(speed_ratio(curve.sample(1), np.array(self.speeds)).max()),
            math.sqrt(lengths(curve.sample(2)[..., :3] / self.accelerations).max()),
        )


def speed_ratio(velocity: Floats, speeds: Floats) -> Floats:
    """Return each velocity over its limit. The last axis of `speeds` holds a `Speeds`."""
    horizontal, vertical = np.hypot(velocity[..., 0], velocity[..., 1]), velocity[..., 2]
    return np.asarray(
        np.maximum(
            np.maximum(
                np.hypot(horizontal, vertical) / speeds[..., 0], horizontal / speeds[..., 1]
            ),
            np.maximum(vertical / speeds[..., 2], -vertical / speeds[..., 3]),
        )
    )


class Performance:
    """What a scenario's vehicle can do in still air. Forces are per unit mass."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._limits = scenario.controller.limits
        self._gravity = scenario.world.gravity
        self._drag = hover_drag(scenario)
        self._static_thrust = max_thrust_per_mass(scenario)
        spare = self._static_thrust - self._gravity
        if spare <= 0:
            raise InputError("no path can be planned: the rotors cannot lift vehicle.mass")
        vehicle = scenario.vehicle
        tip_speed = vehicle.motor.max_speed * vehicle.rotor.radius
        scale, disc = vehicle.rotor.scale_and_disc(scenario.air_density)
        # The blade-element and momentum equations of docs/models.md, at full speed, for 4 rotors.
        self._slope = scale * tip_speed / vehicle.mass
        self._disc = 4 * disc / vehicle.mass
        self._hover_inflow = vehicle.rotor.hover_inflow * tip_speed
        self._descent = descent_limit(scenario)
        self._climb = climb_limit(scenario)
        while (
            self._thrust(self._climb, self._climb) < self._static_thrust - _CLIMB_FRACTION * spare
        ):
            self._climb *= 0.98

    def envelope(
        self,
        wanted: Speeds = Speeds(),  # noqa: B008
        slope: float = 0.0,
        height: float = math.inf,
    ) -> Envelope:
        """Return the limits for a straight leg. `slope` is the sine of its angle of climb.

        At a low `height` the envelope allows less tilt, to keep the rotors off the ground.
        """
        limits, gravity, drag = self._limits, self._gravity, self._drag
        level = math.sqrt(max(1 - slope**2, 0.0))
        speed, limited_by = self._top_speed(wanted, level, slope)
        tilt, force_limited_by = limits.tilt, f"controller.limits.tilt = {limits.tilt:g}"
        width = 2 * self._scenario.vehicle.frame.reach
        if self._scenario.has_ground and height < width * math.sin(tilt):
            tilt = math.asin(height / width)
            force_limited_by = "the tilt that keeps the rotors off the ground"

        def cruise(sideways: float) -> float:
            """Return the speed at which the drag takes its share of a `sideways` force."""
            share = _DRAG_FRACTION * sideways
            if (drag.linear + drag.quadratic * speed) * speed * level <= share:
                return speed
            share /= level
            root = math.sqrt(drag.linear**2 + 4 * drag.quadratic * share)
            return 2 * share / (drag.linear + root)

        def semi_axes(sideways: float, v: float) -> tuple[float, float]:
            """Return the ellipse that fits the thrust that is left at speed `v` and that tilt."""
            inflow = v * (
                level * sideways / (math.hypot(sideways, gravity) or 1.0) + max(slope, 0.0)
            )
            spare = _USABLE_FRACTION * max(self._thrust(min(inflow, v), v) - gravity, 0.0)
            sink = v * max(-slope, 0.0)
            weight = gravity - (drag.axial_linear + drag.axial_quadratic * sink) * sink
            vertical = min(spare, _USABLE_FRACTION * weight if gravity else math.inf)
            if math.isinf(spare):
                return spare, vertical
            room = (gravity + spare) ** 2 - gravity**2 - vertical**2
            root = math.sqrt(max(room**2 - (2 * gravity * vertical) ** 2, 0.0))
            return math.sqrt(vertical**2 + max(room + root, 0.0) / 2), vertical

        sideways = _USABLE_FRACTION * gravity * math.tan(tilt)
        if not gravity:
            sideways = min(self._static_thrust, 1e6)
        if semi_axes(sideways, cruise(sideways))[0] < sideways:
            force_limited_by = "the rotors' thrust"
            low, high = 0.0, min(sideways, semi_axes(1e-9, 0.0)[0])
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                fits = semi_axes(middle, cruise(middle))[0] >= middle
                low, high = (middle, high) if fits else (low, middle)
            sideways = low or high / 2
        top = cruise(sideways)
        # Drag shifts the ellipse sideways. What is left is the largest one around its new centre.
        shift = (drag.linear + drag.quadratic * top) * top * level
        left = 1 - shift / sideways
        return Envelope(
            Speeds(
                top,
                wanted.horizontal,
                min(wanted.climb, self._climb),
                min(wanted.descent, self._descent),
            ),
            min(_USABLE_FRACTION * limits.acceleration, left * sideways),
            min(_USABLE_FRACTION * limits.acceleration, math.sqrt(left) * semi_axes(shift, top)[1]),
            limited_by if top == speed else f"the drag, with {force_limited_by}",
        )

    def _top_speed(self, wanted: Speeds, level: float, slope: float) -> tuple[float, str]:
        """Return the speed that a leg's bounds allow, and the limit that is below `wanted`."""
        limits = self._limits
        name, asked, allowed, key = (
            ("climb", wanted.climb, self._climb, limits.climb_speed)
            if slope > 0
            else ("descent", wanted.descent, self._descent, limits.descent_speed)
        )
        steepness = max(abs(slope), 1e-12)
        speed = min(wanted.total, wanted.horizontal / max(level, 1e-12), asked / steepness)
        if speed <= min(limits.speed, allowed / steepness):
            return speed, ""
        if limits.speed <= allowed / steepness:
            return limits.speed, f"controller.limits.speed = {limits.speed:g}"
        if allowed == key:
            return allowed / steepness, f"controller.limits.{name}_speed = {key:g}"
        return allowed / steepness, "the rotors' thrust" if slope > 0 else "the drag"

    def _thrust(self, inflow: float, speed: float) -> float:
        """Return the most thrust, less the body's drag, with `inflow` m/s along the rotors' axis.

        It leaves out translational lift, which only helps.
        """
        if not self._drag.axial_linear:
            return self._static_thrust
        # With w the flow through the disc: base - slope w = disc w (w - inflow).
        base = self._static_thrust + self._slope * self._hover_inflow
        b = self._slope - self._disc * inflow
        flow = (math.sqrt(b**2 + 4 * self._disc * base) - b) / (2 * self._disc)
        return base - self._slope * flow - self._drag.axial_quadratic * speed * inflow


def envelope_of(scenario: Scenario, height: float = math.inf) -> Envelope:
    """Return the envelope for level flight at the vehicle's top speed."""
    return Performance(scenario).envelope(height=height)
