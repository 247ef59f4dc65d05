"""The waypoints that an autopilot gets as its own mission."""

import itertools
import math
import warnings
from pathlib import Path
from typing import NamedTuple

from rotorloop.geometry.geodetic import Geodetic
from rotorloop.geometry.rotation import Quat, heading
from rotorloop.geometry.vector import Vec3, vec3
from rotorloop.guidance.missions.limits.checks import GROUND_LEVEL
from rotorloop.guidance.missions.paths import read_waypoints
from rotorloop.guidance.missions.waypoint import Waypoint
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.model import Scenario

_SAME_PLACE = 0.01  # m


class RoutePoint(NamedTuple):
    """A place to fly to, with what is asked on the way and there."""

    position: Vec3
    where: str  # its place in the user's input
    speed: float = math.inf  # m/s; horizontal
    wait: float = 0.0  # s
    yaw: float | None = None  # None leaves the heading to the autopilot


class Route(NamedTuple):
    """A flight from the ground to the ground."""

    points: list[RoutePoint]  # the take-off's top, the waypoints, and the landing's spot
    delay: float  # s on the ground before it
    home: Geodetic | None  # the ground station's


def read_route(scenario: Scenario) -> Route | None:
    """Return the scenario's waypoints, or None if its mission is to be streamed as setpoints.

    That is so for a timed path, and if rotorloop's guidance must follow commands or a geofence.
    """
    fence, mission = scenario.controller.geofence, scenario.mission
    if scenario.commands or fence.radius or fence.ceiling or not mission.autostart:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # planning the mission has given them
        waypoints, home = read_waypoints(scenario)
    if not waypoints:
        return None
    start = vec3(scenario.initial.position)
    waits = list(itertools.takewhile(lambda w: _is_down(w.position), waypoints))
    flown = waypoints[len(waits) :]
    while flown and _is_down(flown[-1].position):
        flown.pop()
    if not flown:
        raise InputError(f"{Path(mission.path or 'mission.points').name}: has no point in the air")
    for waypoint in flown:
        if _is_down(waypoint.position):
            raise InputError(
                f"{waypoint.where}: is on the ground, where an autopilot would end its mission; "
                "raise it, or fly each part as a flight of its own"
            )
    points = [RoutePoint(start._replace(z=flown[0].position.z), "the take-off's height")]
    for point in _with_yaws(scenario, flown):
        if not _is_idle(point, points[-1]):
            points.append(point)
    spot = waypoints[-1].position._replace(z=0.0)
    if math.dist(spot[:2], points[-1].position[:2]) > _SAME_PLACE:
        above = spot._replace(z=points[-1].position.z)
        points.append(points[-1]._replace(position=above, where=waypoints[-1].where, wait=0.0))
    points.append(RoutePoint(spot, "the landing", yaw=points[-1].yaw))
    return Route(points, sum(waypoint.wait or 0.0 for waypoint in waits), home)


def _is_down(position: Vec3) -> bool:
    return position.z < GROUND_LEVEL


def _is_idle(point: RoutePoint, before: RoutePoint) -> bool:
    stays = math.dist(point.position, before.position) < _SAME_PLACE
    return stays and not point.wait and point.yaw in (None, before.yaw)


def _with_yaws(scenario: Scenario, waypoints: list[Waypoint]) -> list[RoutePoint]:
    """Return the points with absolute headings. A relative one counts from the last one given."""
    mission = scenario.mission
    usual = mission.yaw if mission.yaw and not mission.face_path else None
    yaw = heading(Quat(*scenario.initial.attitude)) if usual is None else usual
    points = []
    for waypoint in waypoints:
        if turn := waypoint.heading:
            yaw = turn.angle + (yaw if turn.relative else mission.yaw)
        speed = min(waypoint.speeds.total, waypoint.speeds.horizontal)
        position, wait = waypoint.position, waypoint.wait or 0.0
        points.append(RoutePoint(position, waypoint.where, speed, wait, yaw if turn else usual))
    return points
