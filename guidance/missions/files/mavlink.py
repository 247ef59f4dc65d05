"""Turns MAVLink mission items into waypoints around the vehicle's start, which is their home."""

import math

from rotorloop.geometry.vector import ZERO, Vec3, vec3
from rotorloop.guidance.missions.checks import GROUND_LEVEL, warn
from rotorloop.guidance.missions.files.qgc import Item, Place, QgcPlan
from rotorloop.guidance.missions.route import Waypoint
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario

# MAV_CMD
_WAIT_AT = (16, 19, 82)  # waypoint, loiter for a time, spline waypoint: param 1 is the wait
_LOITER = (17, 18, 31)  # without end, for some turns, to an altitude
_TAKEOFF, _LAND = (22, 84), (21, 85)
_ENDLESS, _RETURN, _DELAY, _CHANGE_SPEED = 17, 20, 93, 178
_PLACED = _WAIT_AT + _LOITER + _TAKEOFF + _LAND
_NAMES = {
    112: "condition delay",
    115: "condition yaw",
    177: "jump",
    183: "set servo",
    189: "landing start",
    195: "region of interest",
    201: "region of interest",
    203: "camera control",
    205: "mount control",
    206: "camera trigger distance",
    530: "camera mode",
    1000: "gimbal",
    2000: "start image capture",
    2001: "stop image capture",
    2500: "start video",
    2501: "stop video",
}

# MAV_FRAME. The ground is flat, so a height above the terrain is a height above home.
_ABOVE_SEA, _ABOVE_HOME = (0, 5), (3, 6, 10, 11)

_EQUATOR = 6_378_137.0  # m; WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MAX_RANGE = 100e3  # m from home


def route_of(plan: QgcPlan, scenario: Scenario) -> list[Waypoint]:
    home, datum = _home(plan, scenario)
    start, offset = vec3(scenario.initial.position), vec3(scenario.mission.offset or ZERO)
    route: list[Waypoint] = []
    skipped = {note: [""] for note in plan.skipped}
    here, speed, ended = ZERO, math.inf if scenario.mission.speed else plan.speed, ""

    def go(item: Item, target: Vec3, wait: float | None = None) -> None:
        nonlocal here
        here = target
        route.append(Waypoint(start + offset + target, f"{plan.label}, {item.name}", speed, wait))

    def skip(item: Item, what: str) -> None:
        skipped.setdefault(what, []).append(item.name)

    for item in plan.items:
        command, first = item.command, item.params[0]
        wait = min(first, 2 * MAX_DURATION) if first > 0 else None
        if ended:
            skip(item, f"what follows {ended}")
        elif command == _CHANGE_SPEED and first in (0, 1):  # airspeed or ground speed
            default = plan.speed if item.params[1] == -2 else speed
            speed = item.params[1] if item.params[1] > 0 else default
        elif command == _DELAY and wait and route:
            go(item, here, wait)
        elif command == _RETURN:
            go(item, Vec3(0.0, 0.0, here.z), 0.0)
            go(item, ZERO)
            ended = "the return to launch"
        elif command in _PLACED:
            target = _target(item, home, datum, here, f"{plan.label}, {item.name}")
            if command in _LAND:
                go(item, target._replace(z=here.z), 0.0)
                go(item, target._replace(z=0.0), 0.0)
                continue
            if target.z < 0 and start.z + offset.z + target.z < 0 and scenario.has_ground:
                _refuse_sea_level(item, plan, datum)
            if command in _TAKEOFF or (route and here.z < GROUND_LEVEL <= target.z):
                go(item, here._replace(z=target.z), 0.0)
            go(item, target, wait if command in _WAIT_AT else None)
            if command in _LOITER:
                skip(item, "the loitering")
                ended = "the endless loiter" if command == _ENDLESS else ""
            elif command == _WAIT_AT[0] and abs(item.params[3]) > 0:
                skip(item, "the heading")
        else:
            skip(item, f"{_NAMES.get(command, 'an action')} (command {command})")
    if all(waypoint.position == start + offset for waypoint in route):
        raise InputError(f"{plan.label}: has nothing to fly; add a take-off or a waypoint")
    if skipped:
        warn(f"{plan.label}: skipped {'; '.join(_list(*entry) for entry in skipped.items())}")
    if scenario.starts_on_ground and here.z == 0:
        route.pop()  # guidance does the last landing
    return route


def _list(what: str, names: list[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"{what} at {', '.join(names[:8])}{more}" if any(names) else what


def _has_position(place: Place) -> bool:
    """Zeros or unset values mean "here"."""
    return any(place[:2]) and not all(map(math.isnan, place[:2]))


def _home(plan: QgcPlan, scenario: Scenario) -> tuple[Place, float]:
    """Home, and the altitude above sea level that counts as its height."""
    placed = [item for item in plan.items if item.command in _PLACED]
    places = [("home", plan.home), *((item.name, item.place) for item in placed)]
    name, home = next(((n, p) for n, p in places if p and _has_position(p)), ("", ZERO))
    if not (abs(home[0]) <= 90 and abs(home[1]) <= 360):
        raise InputError(
            f"{plan.label}, {name}: {home[0]:g}, {home[1]:g} is no latitude and longitude; "
            "write them in degrees"
        )
    if scenario.mission.altitude == "above-home":
        return home, 0.0
    if plan.home and _has_position(plan.home) and math.isfinite(plan.home[2]):
        return home, plan.home[2]
    for item in placed:
        if item.frame in _ABOVE_SEA:
            warn(
                f"{plan.label}, {item.name}: frame {item.frame} is above sea level, but the file "
                "has no home, so its altitudes are flown as heights above the start; "
                'mission.altitude = "above-home" confirms that'
            )
            break
    return home, 0.0


def _target(item: Item, home: Place, datum: float, here: Vec3, where: str) -> Vec3:
    """East, north and up from home."""
    if item.frame not in _ABOVE_SEA + _ABOVE_HOME:
        raise InputError(
            f"{where}: frame {item.frame} is not one of latitude and longitude; use frame 3 "
            "(height above home), or a table of x, y, z for local positions"
        )
    latitude, longitude, altitude = item.place
    height = altitude - datum * (item.frame in _ABOVE_SEA)
    if math.isnan(altitude) or (altitude == 0 and item.command not in _TAKEOFF and here.z > 0):
        height = here.z  # as ArduPilot reads it
    if not _has_position(item.place):
        return here._replace(z=height)
    if abs(latitude) <= 90 and abs(longitude) <= 360:
        x, y, z = _on_ellipsoid(latitude, longitude - home[1]) - _on_ellipsoid(home[0], 0.0)
        if math.hypot(x, y, z) < _MAX_RANGE:
            up = math.radians(home[0])
            return Vec3(y, z * math.cos(up) - x * math.sin(up), height)
    raise InputError(
        f"{where}: {latitude:g}, {longitude:g} is not within {_MAX_RANGE / 1e3:g} km of home "
        f"at {home[0]:g}, {home[1]:g}; correct one of them (in degrees, latitude first)"
    )


def _on_ellipsoid(latitude: float, longitude: float) -> Vec3:
    """From the centre of the Earth, with z toward the north pole."""
    up, around = math.radians(latitude), math.radians(longitude)
    radius = _EQUATOR / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(up) ** 2)
    ring, z = radius * math.cos(up), radius * (1 - _ECCENTRICITY_SQUARED) * math.sin(up)
    return Vec3(ring * math.cos(around), ring * math.sin(around), z)


def _refuse_sea_level(item: Item, plan: QgcPlan, datum: float) -> None:
    """For an item under the ground, if its frame is the likely cause."""
    if item.frame in _ABOVE_SEA and datum > 0 and item.place[2] >= 0:
        raise InputError(
            f"{plan.label}, {item.name}: {item.place[2]:g} m above sea level (frame {item.frame}) "
            f"is under the ground, since home is at {datum:g} m; if the altitudes are heights "
            'above home, set mission.altitude = "above-home"'
        )
