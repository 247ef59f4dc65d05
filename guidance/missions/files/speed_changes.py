"""Keeps the speeds that a ground station's mission asks for, and warns of those held down."""

import math

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.missions.files.qgc import MIN_SPEED, MissionItem, QgcPlan
from rotorloop.guidance.missions.limits.advice import advice_for_speed
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL
from rotorloop.guidance.missions.limits.conditions import worst_case
from rotorloop.guidance.missions.limits.envelope import TURNING_FRACTION, Performance, Speeds
from rotorloop.scenario.errors import warn
from rotorloop.scenario.model import Scenario

_TYPES = ("horizontal", "horizontal", "climb", "descent")  # the first is airspeed, in still air
_MISSION_SPEED = "mission.speed"
_BACK_TO_DEFAULT = -2  # in place of a speed


class SpeedChanges:
    """The speeds in force at one place in a mission."""

    def __init__(self, plan: QgcPlan, scenario: Scenario) -> None:
        self._label = plan.label
        self._scenario = worst_case(scenario, scenario.initial.position[2])
        self._performance = Performance(self._scenario)
        self._top_speed = scenario.mission.speed or math.inf
        self.limits = self._defaults = Speeds(horizontal=scenario.mission.speed or plan.speed)
        self._asked_by = ""  # the item that set the horizontal speed
        self._warned: set[tuple[str, str]] = set()
        if not scenario.mission.speed and math.isfinite(plan.speed):
            level = self._performance.envelope(self.limits)
            self._warn("hoverSpeed", plan.speed, level.speeds.total, level.speed_limited_by)

    def change(self, item: MissionItem) -> None:
        """Apply a change-speed item."""
        kind, speed = _TYPES[int(item.params[0])], item.params[1]
        if speed == _BACK_TO_DEFAULT:
            speed = getattr(self._defaults, kind)
            self._asked_by = "" if kind == "horizontal" else self._asked_by
        elif not speed > 0:
            return
        elif kind == "horizontal":
            self._asked_by = item.name
            if speed > self._top_speed:
                self._warn(item.name, speed, self._top_speed, _MISSION_SPEED)
                speed = self._top_speed
        else:
            slope = 1.0 if kind == "climb" else -1.0
            vertical = self._performance.envelope(Speeds(max(speed, MIN_SPEED)), slope)
            self._warn(item.name, speed, vertical.speeds.total, vertical.speed_limited_by, slope)
        self.limits = self.limits._replace(**{kind: max(speed, MIN_SPEED)})

    def check_leg(self, start: Vec3, end: Vec3) -> None:
        """Warn if a leg cannot be flown at the horizontal speed that an item asked for."""
        level = math.dist(start[:2], end[:2])
        if self._asked_by and level > GROUND_LEVEL:
            length = math.dist(start, end)
            slope = (end.z - start.z) / length
            leg = self._performance.envelope(self.limits, slope)
            flown = leg.speeds.total * level / length
            self._warn(self._asked_by, self.limits.horizontal, flown, leg.speed_limited_by, slope)

    def on_circle(self, radius: float, height: float) -> tuple[float, float, float]:
        """Return the horizontal speed on a circle, and the limits of climb and descent."""
        level = self._performance.envelope(self.limits, 0.0, max(height, GROUND_LEVEL))
        turning = math.sqrt(TURNING_FRACTION * level.horizontal_acceleration * abs(radius))
        return min(level.speeds.total, turning), level.speeds.climb, level.speeds.descent

    def _warn(
        self, source: str, asked: float, flown: float, limit: str, slope: float = 0.0
    ) -> None:
        """Warn of a speed that is held down. It is horizontal, unless the leg is vertical."""
        if limit and flown < 0.99 * asked and (source, limit) not in self._warned:
            self._warned.add((source, limit))
            along = asked / (math.sqrt(max(1 - slope**2, 0.0)) or 1.0)
            advice = (
                "raise that"
                if limit == _MISSION_SPEED
                else advice_for_speed(self._scenario, along, slope)
            )
            warn(
                f"{self._label}, {source}: {asked:g} m/s is held down by {limit}; "
                f"flying at {flown:.3g} m/s; {advice}"
            )
