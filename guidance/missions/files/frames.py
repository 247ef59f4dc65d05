"""Turns MAVLink's latitudes, longitudes and altitudes into metres from home."""

import math

from rotorloop.geometry.vector import ZERO, Vec3
from rotorloop.guidance.missions.files.commands import TAKEOFF, WITH_POSITION
from rotorloop.guidance.missions.files.qgc import Geodetic, MissionItem, QgcPlan
from rotorloop.guidance.missions.limits.checks import warn
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario

# MAV_FRAME. The ground is flat, so a height above the terrain is a height above home.
_ABOVE_SEA = (0, 5)
_ABOVE_HOME = (3, 6, 10, 11)

_EQUATORIAL_RADIUS = 6_378_137.0  # m; WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MAX_RANGE = 100e3  # m from home


def _has_position(position: Geodetic) -> bool:
    """False if latitude and longitude are zero or unset, which means "the current position"."""
    return any(position[:2]) and not all(map(math.isnan, position[:2]))


def find_home(plan: QgcPlan, scenario: Scenario) -> tuple[Geodetic, float]:
    """Return the home position, and the altitude above sea level that counts as height zero."""
    positioned = [item for item in plan.items if item.command in WITH_POSITION]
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


def local_position(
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
    if math.isnan(altitude) or (altitude == 0 and item.command not in TAKEOFF and current.z > 0):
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


def check_sea_level(item: MissionItem, plan: QgcPlan, datum: float) -> None:
    """Raise `InputError` for an item under the ground, if its frame is the likely cause."""
    if item.frame in _ABOVE_SEA and datum > 0 and item.position[2] >= 0:
        raise InputError(
            f"{plan.label}, {item.name}: {item.position[2]:g} m above sea level "
            f"(frame {item.frame}) is under the ground, since home is at {datum:g} m; "
            'if the altitudes are heights above home, set mission.altitude = "above-home"'
        )
