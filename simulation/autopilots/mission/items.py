"""Writes a route as MAVLink mission items."""

import math
from typing import NamedTuple

from rotorloop.geometry.aerospace import ned_yaw
from rotorloop.simulation.autopilots.firmware import Firmware
from rotorloop.simulation.autopilots.mavlink import mav
from rotorloop.simulation.autopilots.mission.route import Route, RoutePoint

_GROUND_SPEED, _NO_CHANGE = 1, -1  # in DO_CHANGE_SPEED


class UploadedItem(NamedTuple):
    """A mission item, and the point of the route that it belongs to."""

    point: int
    fields: tuple[float, ...]  # its frame, command, four parameters, x, y and z


def mission_items(route: Route, firmware: Firmware) -> list[UploadedItem]:
    """Return the items of a mission that takes off, flies the route and lands."""
    items = []

    def act(index: int, command: int, *arguments: float) -> None:
        padded = (*arguments, *[0] * (7 - len(arguments)))
        items.append(UploadedItem(index, (mav.MAV_FRAME_MISSION, command, *padded)))

    def fly(index: int, command: int, point: RoutePoint) -> None:
        latitude, longitude = (round(1e7 * angle) for angle in firmware.locate(point.position))
        yaw = math.nan if firmware.turns_at_waypoints else 0.0
        if point.yaw is not None and firmware.turns_at_waypoints:
            yaw = _degrees(point.yaw)
        frame, place = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, (latitude, longitude, point.position.z)
        items.append(UploadedItem(index, (frame, command, point.wait, 0, 0, yaw, *place)))

    first, *waypoints, last = route.points
    if firmware.lists_home:
        fly(0, mav.MAV_CMD_NAV_WAYPOINT, first)
    fly(0, mav.MAV_CMD_NAV_TAKEOFF, first)
    speed = math.inf
    for index, point in enumerate(waypoints, 1):
        if point.speed != speed:
            speed = point.speed
            asked = min(speed, firmware.scenario.controller.limits.speed)
            act(index, mav.MAV_CMD_DO_CHANGE_SPEED, _GROUND_SPEED, asked, _NO_CHANGE)
        if point.yaw is not None and not firmware.turns_at_waypoints:
            act(index, mav.MAV_CMD_CONDITION_YAW, _degrees(point.yaw))
        fly(index, mav.MAV_CMD_NAV_WAYPOINT, point)
    fly(len(waypoints) + 1, mav.MAV_CMD_NAV_LAND, last)
    return items


def _degrees(yaw: float) -> float:
    return math.degrees(ned_yaw(yaw)) % 360
