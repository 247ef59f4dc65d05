"""Turns MAVLink mission items into waypoints around the vehicle's start, which is their home."""

import math

from rotorloop.geometry.vector import ZERO, Vec3, vec3
from rotorloop.guidance.missions.files import commands
from rotorloop.guidance.missions.files.frames import check_sea_level, find_home, local_position
from rotorloop.guidance.missions.files.jumps import in_flight_order
from rotorloop.guidance.missions.files.loiter import angle_step, arc
from rotorloop.guidance.missions.files.qgc import MissionItem, QgcPlan
from rotorloop.guidance.missions.files.speed_changes import SpeedChanges
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL
from rotorloop.guidance.missions.waypoint import Heading, Waypoint
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.mission import MAX_WAYPOINTS
from rotorloop.scenario.model import Scenario

_MAX_LISTED = 8  # items named in a warning
# In place of a radius or a heading, these values are flags, such as a fixed wing's way of turning.
_FLAGS = (-1, 0, 1)
_SAME_HEADING = Heading(0.0, relative=True)


def route_of(plan: QgcPlan, scenario: Scenario) -> list[Waypoint]:
    """Return the waypoints of a ground station's mission, and warn of all that is left out."""
    builder = _RouteBuilder(plan, scenario)
    for item in in_flight_order(plan, builder.skip):
        builder.add_item(item)
    return builder.finish()


class _RouteBuilder:
    """Follows a mission item by item. Its positions are relative to home."""

    def __init__(self, plan: QgcPlan, scenario: Scenario) -> None:
        self.plan, self.scenario = plan, scenario
        self.home, self.datum = find_home(plan, scenario)
        self.start = vec3(scenario.initial.position)
        self.origin = self.start + vec3(scenario.mission.offset or ZERO)
        self.speeds = SpeedChanges(plan, scenario)
        self.route: list[Waypoint] = []
        self.skipped = {note: {"": None} for note in plan.skipped}  # the items' names, in order
        self.current = ZERO  # the last waypoint
        self.cruise_height = 0.0  # of the last waypoint in the air
        self.next_heading: Heading | None = None  # what a turn leaves for the next leg
        # MAVLink's 0 is north, but many programs write it for "no heading". A file that means
        # north has NaN or other headings elsewhere.
        self.zero_is_north = not plan.for_ardupilot and any(
            item.params[3] not in _FLAGS
            for item in plan.items
            if item.command in commands.WITH_HEADING
        )

    def skip(self, item: MissionItem, what: str) -> None:
        self.skipped.setdefault(what, {})[item.name] = None

    def add_item(self, item: MissionItem) -> None:
        command, param1 = item.command, item.params[0]
        if not item.continues:
            self.skip(item, "the pause for the operator (autocontinue is off)")
        if command == commands.CHANGE_SPEED and param1 in range(4):
            self.speeds.change(item)
            if item.params[2] > 0:
                self.skip(item, "the throttle")
        elif command == commands.DELAY and param1 >= 0:
            if self.route:
                self._add(item, self.current, _wait(item) or 0.0, keeps_turn=True)
            else:
                self.route.append(Waypoint(self.start, self._where(item), wait=_wait(item)))
        elif command == commands.CONDITION_YAW and math.isfinite(param1):
            self._turn(item)
        elif command == commands.RETURN_TO_LAUNCH:
            self._land(item, ZERO, None)
        elif command in commands.WITH_POSITION:
            self._fly_to(item)
        else:
            self.skip(item, commands.describe(command))

    def finish(self) -> list[Waypoint]:
        label = self.plan.label
        if all(waypoint.position in (self.origin, self.start) for waypoint in self.route):
            raise InputError(f"{label}: has nothing to fly; add a take-off or a waypoint")
        if self.skipped:
            listed = "; ".join(_describe_skipped(w, list(n)) for w, n in self.skipped.items())
            warn(f"{label}: skipped {listed}")
        ends_landing = self.current.z == 0 < self.cruise_height and not self.route[-1].wait
        if self.scenario.starts_on_ground and ends_landing:
            return self.route[:-1]  # guidance does the last landing
        return self.route

    def _fly_to(self, item: MissionItem) -> None:
        command = item.command
        airborne = self.current._replace(z=self.current.z or self.cruise_height)
        target = local_position(item, self.home, self.datum, airborne, self._where(item))
        heading = self._heading(item)
        if command in commands.LAND:
            self._land(item, target, heading)
            return
        if self.scenario.has_ground and target.z < 0 and self.origin.z + target.z < 0:
            check_sea_level(item, self.plan, self.datum)
        if command in commands.TAKEOFF:
            self._add(item, self.current._replace(z=target.z), 0.0, heading)
            self._add(item, target, None, heading)
            return
        if self.route and self.current.z < GROUND_LEVEL <= target.z:
            self._add(item, self.current._replace(z=target.z), 0.0)
        if command in commands.LOITER:
            self._loiter(item, target, heading)
            return
        self._add(item, target, _wait(item), heading)
        if command == commands.WAYPOINT and abs(item.params[2]) > 0:
            self.skip(item, "the pass radius")

    def _land(self, item: MissionItem, target: Vec3, heading: Heading | None) -> None:
        """Fly level to above `target`, and descend. After a landing elsewhere, climb first."""
        if self.current.z == 0 and math.dist(self.current[:2], target[:2]) > GROUND_LEVEL:
            self._add(item, self.current._replace(z=self.cruise_height), 0.0)
        if self.current.z or not self.cruise_height:
            self._add(item, target._replace(z=self.current.z), 0.0, heading)
            self._add(item, target._replace(z=0.0), 0.0)

    def _loiter(self, item: MissionItem, centre: Vec3, heading: Heading | None) -> None:
        command, amount = item.command, item.params[0]
        radius = item.params[1 if command == commands.LOITER_TO_ALTITUDE else 2]
        if command == commands.LOITER_UNLIMITED:
            self.skip(item, "the rest of the endless loiter")
        is_flag = radius in _FLAGS and (command != commands.LOITER_TURNS or not radius)
        if is_flag or not math.isfinite(radius):
            self._add(
                item, centre, _wait(item) if command == commands.LOITER_TIME else None, heading
            )
            if command == commands.LOITER_TURNS and amount > 0:
                self.skip(item, "turns with no radius")
            return
        level, climb_speed, descent_speed = self.speeds.on_circle(radius, self.origin.z + centre.z)
        angle, climb = math.tau, 0.0
        if command == commands.LOITER_TURNS:
            angle = math.tau * amount
        elif command == commands.LOITER_TIME:
            angle = amount * level / abs(radius)
        elif command == commands.LOITER_TO_ALTITUDE:
            climb = centre.z - self.current.z if self.route else 0.0
            angle = max(climb / climb_speed, -climb / descent_speed) * level / abs(radius)
        if not angle > 0:
            self._add(item, centre, None, heading)
            return
        if len(self.route) + angle / angle_step(radius) > MAX_WAYPOINTS:
            raise InputError(
                f"{self._where(item)}: its circles take the mission past the limit of "
                f"{MAX_WAYPOINTS:,} waypoints; shorten the loiter"
            )
        for point in arc(self.current, centre, radius, angle, climb):
            self._add(item, point, None, heading)

    def _turn(self, item: MissionItem) -> None:
        """Turn on the spot, or after the next climb if the vehicle is on the ground."""
        degrees, rate, direction, relative = item.params
        sense = (direction < 0) - (direction > 0)  # MAVLink counts clockwise
        rate = math.radians(rate) if rate > 0 else math.inf
        if relative == 1:
            heading = Heading((sense or -1) * math.radians(degrees), True, rate=rate)
        else:
            heading = Heading(_yaw(degrees), False, sense, rate)
        if self.current.z == 0 and self.scenario.starts_on_ground:
            self.next_heading = heading
        else:
            self._add(item, self.current, 0.0, heading)
            self.next_heading = _SAME_HEADING

    def _heading(self, item: MissionItem) -> Heading | None:
        degrees = item.params[3]
        if item.command not in commands.WITH_HEADING or not math.isfinite(degrees):
            return None
        # In these loiters, 0 and 1 say where a fixed wing leaves the circle.
        has_flag = item.command in commands.LOITER and item.command != commands.LOITER_UNLIMITED
        if degrees in _FLAGS and (has_flag or not self.zero_is_north):
            return None
        return Heading(_yaw(degrees))

    def _add(
        self,
        item: MissionItem,
        target: Vec3,
        wait: float | None,
        heading: Heading | None = None,
        keeps_turn: bool = False,
    ) -> None:
        if not keeps_turn:
            heading = heading or self.next_heading
            self.next_heading = None
        position = self.origin + target
        self.speeds.check_leg(self.origin + self.current, position)
        self.route.append(Waypoint(position, self._where(item), self.speeds.limits, wait, heading))
        self.current = target
        self.cruise_height = target.z or self.cruise_height

    def _where(self, item: MissionItem) -> str:
        return f"{self.plan.label}, {item.name}"


def _wait(item: MissionItem) -> float | None:
    """Return the time in an item's first parameter, or None if it has none."""
    return min(item.params[0], 2 * MAX_DURATION) if item.params[0] > 0 else None


def _yaw(degrees: float) -> float:
    """Convert degrees clockwise from north to radians counter-clockwise from east."""
    return math.radians(90 - degrees % 360)


def _describe_skipped(what: str, names: list[str]) -> str:
    """Return the text that names the items at which `what` was skipped."""
    if not any(names):
        return what
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return f"{what} at {', '.join(names[:_MAX_LISTED])}{more}"
