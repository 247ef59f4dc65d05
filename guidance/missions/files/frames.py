"""Turns MAVLink's latitudes, longitudes and altitudes into metres from home."""

import math

from rotorloop.geometry.geodetic import Geodetic, to_tangent_plane
from rotorloop.geometry.vector import ZERO, Vec3
from rotorloop.guidance.missions.files.commands import TAKEOFF, WITH_POSITION
from rotorloop.guidance.missions.files.qgc import MissionItem, QgcPlan
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.model import Scenario

# MAV_FRAME. The ground is flat, so a height above the terrain is a height above home.
_ABOVE_SEA = (0, 5)
_ABOVE_HOME = (3, 6, 10, 11)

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
        x, y, z = to_tangent_plane(home, latitude, longitude)
        if math.hypot(x, y, z) < _MAX_RANGE:
            return Vec3(x, y, height)
    raise InputError(
        f"{where}: {latitude:g}, {longitude:g} is not within {_MAX_RANGE / 1e3:g} km of home "
        f"at {home[0]:g}, {home[1]:g}; correct one of them (in degrees, latitude first)"
    )


def check_sea_level(item: MissionItem, plan: QgcPlan, datum: float) -> None:
    """Raise `InputError` for an item under the ground, if its frame is the likely cause."""
    if item.frame in _ABOVE_SEA and datum > 0 and item.position[2] >= 0:
        raise InputError(
            f"{plan.label}, {item.name}: {item.position[2]:g} m above sea level "
            f"(frame {item.frame}) is under the ground, since home is at {datum:g} m; "
            'if the altitudes are heights above home, set mission.altitude = "above-home"'
        )
