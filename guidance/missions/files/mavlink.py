"""Turns MAVLink mission items into waypoints around the vehicle's start, which is their home."""

import math

from rotorloop.geometry.vector import ZERO, Vec3, vec3
from rotorloop.guidance.missions.checks import GROUND_LEVEL, warn
from rotorloop.guidance.missions.envelope import Speeds
from rotorloop.guidance.missions.files.qgc import Geodetic, MissionItem, QgcPlan
from rotorloop.guidance.missions.waypoint import Waypoint
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario

# MAV_CMD
_WAYPOINT = 16
_LOITER_UNLIMITED = 17
_RETURN_TO_LAUNCH = 20
_DELAY = 93
_CHANGE_SPEED = 178
_WAIT_AT = (_WAYPOINT, 19, 82)  # also loiter for a time and spline waypoint; param 1 is the wait
_LOITER = (_LOITER_UNLIMITED, 18, 31)  # also for some turns, and to an altitude
_TAKEOFF = (22, 84)  # ordinary and VTOL
_LAND = (21, 85)  # ordinary and VTOL
_WITH_POSITION = _WAIT_AT + _LOITER + _TAKEOFF + _LAND
_COMMAND_NAMES = {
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
_ABOVE_SEA = (0, 5)
_ABOVE_HOME = (3, 6, 10, 11)

_EQUATORIAL_RADIUS = 6_378_137.0  # m; WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MAX_RANGE = 100e3  # m from home

_DEFAULT_SPEED = -2  # as the speed of _CHANGE_SPEED: go back to the plan's speed
_MAX_LISTED = 8  # items named in a warning


def route_of(plan: QgcPlan, scenario: Scenario) -> list[Waypoint]:
    """Return the waypoints of a ground station's mission, and warn of any skipped items."""
    home, datum = _find_home(plan, scenario)
    start = vec3(scenario.initial.position)
    offset = vec3(scenario.mission.offset or ZERO)
    route: list[Waypoint] = []
    skipped = {note: [""] for note in plan.skipped}
    current = ZERO  # the last waypoint, relative to home
    speed = math.inf if scenario.mission.speed else plan.speed
    ended_by = ""  # what ended the mission, for the warning about the items after it

    def add_waypoint(item: MissionItem, target: Vec3, wait: float | None = None) -> None:
        nonlocal current
        current = target
        speeds = Speeds(horizontal=min(speed, scenario.mission.speed or math.inf))
        route.append(Waypoint(start + offset + target, f"{plan.label}, {item.name}", speeds, wait))

    def skip(item: MissionItem, what: str) -> None:
        skipped.setdefault(what, []).append(item.name)

    for item in plan.items:
        command = item.command
        param1 = item.params[0]
        wait = min(param1, 2 * MAX_DURATION) if param1 > 0 else None
        if ended_by:
            skip(item, f"what follows {ended_by}")
        elif command == _CHANGE_SPEED and param1 in (0, 1):  # airspeed or ground speed
            default = plan.speed if item.params[1] == _DEFAULT_SPEED else speed
            speed = item.params[1] if item.params[1] > 0 else default
        elif command == _DELAY and wait and route:
            add_waypoint(item, current, wait)
        elif command == _RETURN_TO_LAUNCH:
            add_waypoint(item, Vec3(0.0, 0.0, current.z), 0.0)
            add_waypoint(item, ZERO)
            ended_by = "the return to launch"
        elif command in _WITH_POSITION:
            target = _local_position(item, home, datum, current, f"{plan.label}, {item.name}")
            if command in _LAND:
                add_waypoint(item, target._replace(z=current.z), 0.0)
                add_waypoint(item, target._replace(z=0.0), 0.0)
                continue
            if target.z < 0 and start.z + offset.z + target.z < 0 and scenario.has_ground:
                _check_sea_level(item, plan, datum)
            if command in _TAKEOFF or (route and current.z < GROUND_LEVEL <= target.z):
                add_waypoint(item, current._replace(z=target.z), 0.0)
            add_waypoint(item, target, wait if command in _WAIT_AT else None)
            if command in _LOITER:
                skip(item, "the loitering")
                ended_by = "the endless loiter" if command == _LOITER_UNLIMITED else ""
            elif command == _WAYPOINT and abs(item.params[3]) > 0:
                skip(item, "the heading")
        else:
            skip(item, f"{_COMMAND_NAMES.get(command, 'an action')} (command {command})")
    if all(waypoint.position == start + offset for waypoint in route):
        raise InputError(f"{plan.label}: has nothing to fly; add a take-off or a waypoint")
    if skipped:
        listed = "; ".join(_describe_skipped(what, names) for what, names in skipped.items())
        warn(f"{plan.label}: skipped {listed}")
    if scenario.starts_on_ground and current.z == 0:
        route.pop()  # guidance does the last landing
    return route


def _describe_skipped(what: str, names: list[str]) -> str:
    """Return the text that names the items at which `what` was skipped."""
    if not any(names):
        return what
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return f"{what} at {', '.join(names[:_MAX_LISTED])}{more}"


def _has_position(position: Geodetic) -> bool:
    """False if latitude and longitude are zero or unset, which means "the current position"."""
    return any(position[:2]) and not all(map(math.isnan, position[:2]))


def _find_home(plan: QgcPlan, scenario: Scenario) -> tuple[Geodetic, float]:
    """Return the home position, and the altitude above sea level that counts as height zero."""
    positioned = [item for item in plan.items if item.command in _WITH_POSITION]
    candidates = [("home", plan.home), *((item.name, item.position) for item in positioned)]
    name, home = next(((n, p) for n, p in candidates if p and _has_position(p)), ("", ZERO))
    if not (abs(home[0]) <= 90 and abs(home[1]) <= 360):
        raise InputError(
            f"{plan.label}, {name}: {home[0]:g}, {home[1]:g} is no latitude and longitude; "
            "write them in degrees"
        )
    if scenario.mission.altitude == "above-home":
        return home, 0.0
    if plan.home and _has_position(plan.home) and math.isfinite(plan.home[2]):
        return home, plan.home[2]
    for item in positioned:
        if item.frame in _ABOVE_SEA:
            warn(
                f"{plan.label}, {item.name}: frame {item.frame} is above sea level, but the file "
                "has no home, so its altitudes are flown as heights above the start; "
                'mission.altitude = "above-home" confirms that'
            )
            break
    return home, 0.0


def _local_position(
    item: MissionItem, home: Geodetic, datum: float, current: Vec3, where: str
) -> Vec3:
    """Return an item's position as east, north and up from home, in metres."""
    if item.frame not in _ABOVE_SEA + _ABOVE_HOME:
        raise InputError(
            f"{where}: frame {item.frame} is not one of latitude and longitude; use frame 3 "
            "(height above home), or a table of x, y, z for local positions"
        )
    latitude, longitude, altitude = item.position
    height = altitude - datum if item.frame in _ABOVE_SEA else altitude
    if math.isnan(altitude) or (altitude == 0 and item.command not in _TAKEOFF and current.z > 0):
        height = current.z  # as ArduPilot reads it
    if not _has_position(item.position):
        return current._replace(z=height)
    if abs(latitude) <= 90 and abs(longitude) <= 360:
        x, y, z = _to_ecef(latitude, longitude - home[1]) - _to_ecef(home[0], 0.0)
        if math.hypot(x, y, z) < _MAX_RANGE:
            home_latitude = math.radians(home[0])
            return Vec3(y, z * math.cos(home_latitude) - x * math.sin(home_latitude), height)
    raise InputError(
        f"{where}: {latitude:g}, {longitude:g} is not within {_MAX_RANGE / 1e3:g} km of home "
        f"at {home[0]:g}, {home[1]:g}; correct one of them (in degrees, latitude first)"
    )


def _to_ecef(latitude: float, longitude: float) -> Vec3:
    """Return the Earth-centred, Earth-fixed (ECEF) position of a point on the ellipsoid."""
    phi = math.radians(latitude)
    lam = math.radians(longitude)
    normal_radius = _EQUATORIAL_RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
    axis_distance = normal_radius * math.cos(phi)
    z = normal_radius * (1 - _ECCENTRICITY_SQUARED) * math.sin(phi)
    return Vec3(axis_distance * math.cos(lam), axis_distance * math.sin(lam), z)


def _check_sea_level(item: MissionItem, plan: QgcPlan, datum: float) -> None:
    """Raise `InputError` for an item under the ground, if its frame is the likely cause."""
    if item.frame in _ABOVE_SEA and datum > 0 and item.position[2] >= 0:
        raise InputError(
            f"{plan.label}, {item.name}: {item.position[2]:g} m above sea level "
            f"(frame {item.frame}) is under the ground, since home is at {datum:g} m; "
            'if the altitudes are heights above home, set mission.altitude = "above-home"'
        )
