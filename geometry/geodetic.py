"""Converts between latitude and longitude on the WGS 84 ellipsoid, and metres from a home."""

import math

from rotorloop.geometry.vector import Vec3

Geodetic = tuple[float, float, float]  # latitude and longitude in degrees, altitude in m

EQUATORIAL_RADIUS = 6_378_137.0  # m
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def to_tangent_plane(home: Geodetic, latitude: float, longitude: float) -> Vec3:
    """Return a point of the ellipsoid as east, north and up from the one under `home`."""
    x, y, z = _to_ecef(latitude, longitude - home[1]) - _to_ecef(home[0], 0.0)
    sine, cosine = math.sin(math.radians(home[0])), math.cos(math.radians(home[0]))
    return Vec3(y, z * cosine - x * sine, x * cosine + z * sine)


def to_latitude_longitude(home: Geodetic, east: float, north: float) -> tuple[float, float]:
    """Return the inverse of `to_tangent_plane`, away from the poles."""
    latitude, longitude = home[:2]
    for _ in range(4):  # each step is one on a sphere, and leaves under 1% of the error
        x, y, _z = to_tangent_plane(home, latitude, longitude)
        latitude, longitude = step_on_sphere(latitude, longitude, east - x, north - y)
    return latitude, longitude


def step_on_sphere(
    latitude: float, longitude: float, east: float, north: float
) -> tuple[float, float]:
    """Return the point that a short step reaches, on a sphere with the equatorial radius."""
    northward = math.degrees(north / EQUATORIAL_RADIUS)
    radius = EQUATORIAL_RADIUS * math.cos(math.radians(latitude + northward / 2))
    return latitude + northward, math.remainder(longitude + math.degrees(east / radius), 360)


def _to_ecef(latitude: float, longitude: float) -> Vec3:
    """Return the Earth-centred, Earth-fixed (ECEF) position of a point on the ellipsoid."""
    phi = math.radians(latitude)
    lam = math.radians(longitude)
    normal_radius = EQUATORIAL_RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
    axis_distance = normal_radius * math.cos(phi)
    z = normal_radius * (1 - _ECCENTRICITY_SQUARED) * math.sin(phi)
    return Vec3(axis_distance * math.cos(lam), axis_distance * math.sin(lam), z)
